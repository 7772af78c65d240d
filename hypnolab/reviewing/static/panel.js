// The words and numbers around the drawings: the night, the epoch and the progress.

import { byId, element, spellClock, spellNumber, tableRow } from "./page.js";

const NEIGHBOURS = 4;
const STATISTICS = [
  ["total_sleep_time_min", "Total sleep", "min"],
  ["sleep_efficiency_percent", "Efficiency", "%"],
  ["sleep_latency_min", "Sleep latency", "min"],
  ["rem_latency_min", "REM latency", "min"],
  ["wake_after_sleep_onset_min", "WASO", "min"],
];

export function showHeader(night) {
  document.title = `${night.name}: review`;
  byId("night-name").textContent = night.name;
  byId("night-facts").textContent = [night.day, `model: ${night.model}`].filter(Boolean).join(" · ");

  const warnings = byId("warnings");
  const count = night.warnings.length;
  warnings.hidden = !count;
  warnings.querySelector("summary").textContent = count === 1 ? "1 warning" : `${count} warnings`;
  warnings.querySelector("ul").append(...night.warnings.map((text) => element("li", {}, text)));
}

export function showEpoch({ look, night, review, epoch, epochs, span }) {
  const nameStage = (stages) => look.stages[stages[epoch]] ?? "?";
  const position = [`Epoch ${epoch} of 0–${epochs - 1}`, spellClock(night, epoch)];
  if (!review.periods.some(([off, on]) => off <= epoch && epoch < on)) position.push("lights on");
  if (span.stop - span.first > 1) position.push(`${span.stop - span.first} epochs selected`);
  byId("position").textContent = position.join(" · ");

  byId("stage").textContent = nameStage(review.stages);
  byId("stage").style.borderColor = look.colours[review.stages[epoch]] ?? "#aab4c0";
  let status = { className: "soft", textContent: "Model-labelled" };
  if (review.stages[epoch] !== night.model_stages[epoch]) {
    status = { className: "changed", textContent: `Changed from ${nameStage(night.model_stages)}` };
  } else if (review.seen[epoch]) {
    status = { className: "confirmed", textContent: "Confirmed" };
  }
  Object.assign(byId("status"), status);

  const doubt = night.doubts[epoch];
  const hasSignal = night.model_stages[epoch] >= 0;
  const undoubted = hasSignal ? "Not doubted." : "The model had no usable signal.";
  byId("doubt").textContent = doubt ? `Doubted: ${doubt}.` : undoubted;
  byId("doubt").classList.toggle("doubted", Boolean(doubt));

  const bars = night.percent[epoch].flatMap((percent, stage) => {
    const bar = element("i");
    bar.style.width = `${percent}%`;
    bar.style.background = look.colours[stage];
    return [element("span", {}, look.stages[stage]), bar, element("span", {}, `${percent} %`)];
  });
  byId("probabilities").replaceChildren(...bars);

  const opinions = Object.entries(night.members);
  if (night.scoring) opinions.unshift(["The hypnogram that you gave", night.scoring]);
  byId("opinions-title").hidden = !opinions.length;
  byId("opinions").replaceChildren(...opinions.map(([name, stages]) => tableRow(name, nameStage(stages))));
}

export function showNeighbours(view) {
  const { look, review } = view;
  const buttons = [];
  for (let epoch = view.epoch - NEIGHBOURS; epoch <= view.epoch + NEIGHBOURS; epoch++) {
    const stage = review.stages[epoch];
    const name = stage === undefined ? "" : (look.stages[stage] ?? "?").replace("REM", "R");
    const button = element("button", { title: `Epoch ${epoch}`, tabIndex: -1, disabled: !name }, name);
    button.addEventListener("click", () => view.goTo(epoch));
    button.style.borderColor = look.colours[stage] ?? "transparent";
    buttons.push(button);
  }
  byId("neighbours").replaceChildren(...buttons);
}

export function showProgress({ review }) {
  const { counts, statistics } = review;
  const left = counts.epochs_left_to_check;
  byId("left").textContent = left
    ? `${left} of ${counts.epochs_doubtful} doubtful epochs left`
    : "No doubtful epoch is left";
  byId("progress").max = counts.epochs_doubtful || 1;
  byId("progress").value = byId("progress").max - left;

  const rows = STATISTICS.map(([key, name, unit]) => {
    const value = statistics[key];
    return tableRow(name, value === null ? "–" : `${spellNumber(value)} ${unit}`);
  });
  const shares = ["N1", "N2", "N3", "REM"].map((stage) => statistics.stage_percent_of_sleep[stage]);
  rows.push(tableRow("N1/N2/N3/R %", shares.map((share) => share?.toFixed(0) ?? "–").join("/")));
  rows.push(tableRow("Epochs checked", counts.epochs_confirmed + counts.epochs_changed));
  byId("statistics").replaceChildren(...rows);
}
