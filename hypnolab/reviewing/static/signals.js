// Which signals are shown and how large, and fetching them for the epoch on the screen.

import { byId, element } from "./page.js";
import { ask } from "./server.js";
import { drawTraces } from "./traces.js";

const ROW_UV = { eeg: 200, eog: 200, emg: 80 }; // what the height of a row stands for at first
const GAIN_STEP = Math.SQRT2;
const MOST_STEPS = 20;

export class Signals {
  constructor(place, night, onError) {
    this.place = place;
    this.all = night.signals.map((signal, number) => ({ ...signal, number, steps: 0 }));
    this.shown = night.usual_signals.map((number) => this.all[number]);
    this.onError = onError;
    this.drawn = [];
    this.isFetching = false;

    byId("channels").querySelector("div").append(...this.all.map((signal) => this.makeChoice(signal)));
    byId("mains").addEventListener("change", ({ target }) => {
      target.blur();
      this.show(this.epoch);
    });
    new ResizeObserver(() => this.draw()).observe(byId("traces"));
    this.layOut();
  }

  // One request at a time, so that a held key asks only for the epochs that can be drawn.
  async show(epoch) {
    this.epoch = epoch;
    if (this.isFetching) return;
    this.isFetching = true;
    try {
      let address;
      while (address !== this.address) {
        address = this.address;
        const asked = { epoch: this.epoch, shown: this.shown };
        const { signals } = await ask(address);
        this.drawn = asked.shown.map((signal, row) => ({ signal, samples: signals[row] }));
        this.draw();
        byId("traces").dataset.epoch = asked.epoch;
      }
    } catch (error) {
      this.drawn = []; // another epoch's signals must not pass for this one's
      this.draw();
      this.onError(error);
    }
    this.isFetching = false;
  }

  get address() {
    const query = new URLSearchParams(this.shown.map((signal) => ["signal", signal.number]));
    query.set("mains", byId("mains").value);
    return `nights/${this.place}/signals/${this.epoch}?${query}`;
  }

  changeGains(steps, signals = this.shown) {
    for (const signal of signals) signal.steps = Math.max(-MOST_STEPS, Math.min(MOST_STEPS, signal.steps + steps));
    this.draw();
  }

  draw() {
    const rows = this.drawn.map(({ signal, samples }) => {
      // A signal that is not filtered, such as breathing, has no usual size, so it fills its row.
      const usual = signal.band_hz ? ROW_UV[signal.kind] : measureRange(samples);
      return { ...signal, samples, range: usual / GAIN_STEP ** signal.steps };
    });
    drawTraces(byId("traces"), rows);
  }

  layOut() {
    const gainButton = (signal, steps, text, title) =>
      element("button", { title, onclick: () => this.changeGains(steps, [signal]) }, text);
    const rows = this.shown.map((signal) =>
      element(
        "div",
        {},
        element("b", { title: signal.label }, signal.label),
        gainButton(signal, -1, "−", `Less gain for ${signal.label}`),
        gainButton(signal, 1, "+", `More gain for ${signal.label}`),
      ),
    );
    byId("rows").replaceChildren(...rows);

    const filtered = this.shown.filter((signal) => signal.band_hz);
    const bands = filtered.map((signal) => `${signal.kind.toUpperCase()} ${signal.band_hz.join("–")} Hz`);
    byId("filters").textContent = [...new Set(bands), "negative up"].join(" · ");
  }

  makeChoice(signal) {
    const box = element("input", { type: "checkbox", checked: this.shown.includes(signal) });
    box.addEventListener("change", () => {
      this.shown = box.checked ? [...this.shown, signal] : this.shown.filter((other) => other !== signal);
      this.layOut();
      this.show(this.epoch);
    });
    return element("label", {}, box, signal.label);
  }
}

function measureRange(samples) {
  if (!samples) return 1;
  return 1.25 * (Math.max(...samples) - Math.min(...samples)) || 1;
}
