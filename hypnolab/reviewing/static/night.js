// One night under review: where the user is, what they can do, and when the parts are drawn again.

import { bindCommands, markCommands } from "./commands.js";
import { Overview } from "./overview.js";
import { byId, showAlert } from "./page.js";
import { showEpoch, showHeader, showNeighbours, showProgress } from "./panel.js";
import { Saving } from "./saving.js";
import { Signals } from "./signals.js";

class Night {
  constructor(place, look, night, review) {
    this.look = look;
    this.night = night;
    this.epochs = night.model_stages.length;
    this.epoch = 0;
    this.anchor = null; // the other end of a selected span
    this.isMarking = false; // every move then extends the span
    this.saving = new Saving(place, review, {
      changed: () => this.draw(),
      undone: (edit) => this.goTo(edit.first),
    });
    this.overview = new Overview(place, this);
    this.signals = new Signals(place, night, (error) => this.saving.report(error));
  }

  get review() {
    return this.saving.review;
  }

  get span() {
    const other = this.anchor ?? this.epoch;
    return { first: Math.min(other, this.epoch), stop: Math.max(other, this.epoch) + 1 };
  }

  goTo(epoch, { extend = false } = {}) {
    if (extend) this.anchor ??= this.epoch;
    else if (!this.isMarking) this.anchor = null;
    this.epoch = Math.max(0, Math.min(this.epochs - 1, epoch));
    this.signals.show(this.epoch);
    this.draw();
  }

  isLeftToCheck(epoch) {
    if (!this.night.doubts[epoch] || this.review.seen[epoch]) return false;
    const covers = (edit) => !edit.action.startsWith("lights") && edit.first <= epoch && epoch < edit.stop;
    return !this.saving.unsaved.some(covers);
  }

  // `direction` is 1 or -1. The search goes round the end of the night.
  goToDoubtful(direction) {
    for (let step = 1; step <= this.epochs; step++) {
      const epoch = (this.epoch + direction * step + this.epochs) % this.epochs;
      if (this.isLeftToCheck(epoch)) return this.goTo(epoch);
    }
  }

  mark(isMarking) {
    this.isMarking = isMarking;
    this.anchor = isMarking ? this.epoch : null;
    this.draw();
  }

  // Confirm the span or give it a stage, and go on to the epoch after it, as scoring programs do.
  decide(edit) {
    const { span } = this;
    this.saving.add({ ...edit, ...span });
    this.isMarking = false;
    this.goTo(span.stop);
  }

  setLights(action) {
    const off = this.review.periods[0][0];
    const on = this.review.periods.at(-1)[1];
    if (action === "lights-off" ? this.epoch >= on : this.epoch < off) {
      return showAlert("Lights off must come before lights on. Move the other one first.");
    }
    this.saving.add({ action, first: this.epoch, stop: this.epoch + 1 });
  }

  draw() {
    this.overview.draw();
    showEpoch(this);
    showNeighbours(this);
    showProgress(this);
    markCommands(this);
  }
}

export function showNight(place, look, { night, review }) {
  byId("night").hidden = false;
  showHeader(night);
  const view = new Night(place, look, night, review);
  bindCommands(view);

  // Go on where the work stopped, or else at the first doubt.
  const firstDoubt = night.doubts.findIndex((_, epoch) => view.isLeftToCheck(epoch));
  view.goTo(review.last_edit?.stop ?? firstDoubt);
}
