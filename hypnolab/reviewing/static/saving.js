// Sends edits to the server in order. The page shows only what the server says is on disk.

import { byId, showAlert } from "./page.js";
import { ask, Lost } from "./server.js";

const POLL_MS = 1500;
const UNDO = "undo";

export class Saving {
  // `changed` is called when the review or the connection changes, and `undone` with an edit that is gone.
  constructor(place, review, { changed, undone }) {
    this.path = `nights/${place}`;
    this.review = review;
    this.changed = changed;
    this.undone = undone;
    this.waiting = [];
    this.isSending = false;
    this.isLost = false;
    this.showState("Saved");
    this.poll();
    addEventListener("beforeunload", (event) => this.isSending && event.preventDefault());
  }

  add(edit) {
    this.enqueue(edit);
  }

  undo() {
    this.enqueue(UNDO);
  }

  // Those that are not on disk yet, so that the next doubtful epoch is not one that was just dealt with.
  get unsaved() {
    return this.waiting.filter((edit) => edit !== UNDO);
  }

  async enqueue(item) {
    if (this.isLost) return;
    this.waiting.push(item);
    if (this.isSending) return;

    this.isSending = true;
    this.showState("Saving…", "waiting");
    try {
      while (this.waiting.length) await this.sendNext();
      showAlert("");
      this.showState("Saved");
    } catch (error) {
      this.fail(error);
    }
    this.isSending = false;
  }

  async sendNext() {
    if (this.waiting[0] === UNDO) {
      const edit = this.review.last_edit;
      const answer = edit && (await ask(`${this.path}/undo`, { revision: this.review.revision }));
      this.waiting.shift();
      if (!answer) return;
      this.take(answer.review);
      this.undone(edit);
      return;
    }
    const nextUndo = this.waiting.indexOf(UNDO);
    const edits = this.waiting.slice(0, nextUndo < 0 ? undefined : nextUndo);
    const answer = await ask(`${this.path}/edits`, { edits });
    this.waiting.splice(0, edits.length);
    this.take(answer.review);
  }

  async poll() {
    try {
      const answer = await ask(`${this.path}/review?known=${this.review.revision}`);
      if (this.isLost) {
        this.isLost = false;
        showAlert("");
        this.showState("Saved");
        this.changed();
      }
      if (answer.review) this.take(answer.review);
    } catch (error) {
      this.report(error);
    }
    setTimeout(() => this.poll(), POLL_MS);
  }

  take(review) {
    if (review.revision < this.review.revision) return; // an answer that a later one overtook
    this.review = review;
    this.changed();
  }

  fail(error) {
    const first = this.unsaved[0];
    this.waiting = [];
    this.report(error);
    this.showState("Not saved", "failed");
    if (first) showAlert(`${error.message} Your last edits, from the one at epoch ${first.first}, were not saved.`);
  }

  report(error) {
    if (error instanceof Lost) {
      if (this.isLost) return;
      this.isLost = true;
      this.showState("No server", "failed");
      this.changed();
    }
    showAlert(error.message);
  }

  showState(text, kind = "") {
    byId("saved").textContent = text;
    byId("saved").className = kind;
  }
}
