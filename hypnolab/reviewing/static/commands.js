// Everything that the user can do. One list gives the keys and the buttons, so both always do the same.

import { byId, element } from "./page.js";

const STAGE_KEYS = { W: ["w", "0"], N1: ["1"], N2: ["2"], N3: ["3"], REM: ["r", "5"], "?": ["x", "?"] };
const KEY_NAMES = { ArrowLeft: "←", ArrowRight: "→", ArrowUp: "↑", ArrowDown: "↓" };
const PAGE_EPOCHS = 10;

// Groups of commands. One with a `label` has a button, and one that `edits` needs the server.
function listCommands(view) {
  const step = (epochs) => (event) => view.goTo(view.epoch + epochs, { extend: event.shiftKey });
  const stages = [...view.look.stages, "?"].map((stage, place) => ({
    label: stage,
    help: stage === "?" ? "Mark as not scorable" : `Set ${stage}, and go on`,
    keys: STAGE_KEYS[stage],
    colour: view.look.colours[place],
    edits: true,
    run: () => view.decide({ action: "stage", stage }),
  }));
  return [
    [
      { label: "Back", help: "With Shift, select a span", keys: ["ArrowLeft"], run: step(-1) },
      { label: "Next", help: "With Shift, select a span", keys: ["ArrowRight"], run: step(1) },
      { label: "‹ Doubt", help: "The doubtful epoch before this one", keys: ["p"], run: () => view.goToDoubtful(-1) },
      { label: "Doubt ›", help: "The next doubtful epoch that is left to check", keys: ["n"], run: () => view.goToDoubtful(1) },
      { keys: ["PageUp"], run: step(-PAGE_EPOCHS) },
      { keys: ["PageDown"], run: step(PAGE_EPOCHS) },
      { keys: ["Home"], run: (event) => view.goTo(0, { extend: event.shiftKey }) },
      { keys: ["End"], run: (event) => view.goTo(view.epochs, { extend: event.shiftKey }) },
    ],
    [
      {
        label: "Confirm",
        help: "Keep the stage, and go on",
        keys: ["Enter", " "],
        edits: true,
        run: () => view.decide({ action: "confirm" }),
      },
      ...stages,
    ],
    [
      {
        id: "span",
        label: "Span",
        help: "Begin a span here. Go to its last epoch, and then set or confirm it.",
        keys: ["s"],
        run: () => view.mark(!view.isMarking),
      },
      { keys: ["Escape"], run: () => view.mark(false) },
      { label: "Undo", keys: ["z"], edits: true, run: () => view.saving.undo() },
    ],
    [
      { label: "Lights off", help: "At the start of this epoch", keys: ["f"], edits: true, run: () => view.setLights("lights-off") },
      { label: "Lights on", help: "At the end of this epoch", keys: ["o"], edits: true, run: () => view.setLights("lights-on") },
    ],
    [
      { label: "Gain +", help: "More gain", keys: ["ArrowUp", "+"], run: () => view.signals.changeGains(1) },
      { label: "−", help: "Less gain", keys: ["ArrowDown", "-"], run: () => view.signals.changeGains(-1) },
    ],
  ];
}

function makeButton(command) {
  const [key] = command.keys;
  const keyName = KEY_NAMES[key] ?? key[0].toUpperCase() + key.slice(1);
  const button = element("button", { title: command.help ?? "" }, command.label, element("kbd", {}, keyName));
  if (command.id) button.id = command.id;
  button.classList.toggle("edits", Boolean(command.edits));
  if (command.colour) {
    button.classList.add("stage");
    button.style.borderBottomColor = command.colour;
  }
  button.addEventListener("click", command.run);
  return button;
}

function findCommand(commands, event) {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const isTyping = event.target.matches("input[type=number], select");
  const pressesControl = ["Enter", " "].includes(key) && event.target.matches("button, a, summary, input");
  const isBrowsers = event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z");
  if (isTyping || pressesControl || isBrowsers) return undefined;
  return commands.find((command) => command.keys.includes(key));
}

export function bindCommands(view) {
  const groups = listCommands(view);
  for (const group of groups) {
    const buttons = group.filter((command) => command.label).map(makeButton);
    byId("keys").append(element("div", {}, ...buttons));
  }

  document.addEventListener("keydown", (event) => {
    const command = findCommand(groups.flat(), event);
    if (!command) return;
    event.preventDefault();
    // A held key would sign for epochs faster than their signals can be looked at.
    if (command.edits && (view.saving.isLost || event.repeat)) return;
    command.run(event);
  });

  // After a click, Enter must confirm the epoch, and not press that control again.
  document.addEventListener("click", (event) => {
    if (event.detail && event.target.closest("button, summary, label:has([type=checkbox])")) {
      setTimeout(() => document.activeElement.blur());
    }
  });

  const goTo = byId("go-to");
  goTo.max = view.epochs - 1;
  goTo.addEventListener("change", () => {
    if (goTo.value !== "") view.goTo(Math.round(goTo.valueAsNumber));
    goTo.value = "";
    goTo.blur();
  });
}

export function markCommands(view) {
  for (const button of document.querySelectorAll("#keys .edits")) button.disabled = view.saving.isLost;
  byId("span").setAttribute("aria-pressed", view.isMarking);
}
