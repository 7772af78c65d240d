// The whole night: hypnogram, doubts, a person's marks and spectrogram. A click goes there; a drag selects.

import { byId, prepareCanvas, spellClock } from "./page.js";

const LEFT = 104;
const RIGHT = 14;
const TOP = 6;
const STRIP = 6;
const AXIS = 16;
const TOP_HZ = 25;
const TICK_STEPS_MIN = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440];
const COLOURS = { doubt: "#7a4fb0", checked: "#d9cbea", confirmed: "#2e9e6b", changed: "#1d2733", text: "#566270" };

export class Overview {
  constructor(place, view) {
    this.view = view;
    this.canvas = byId("overview");
    this.spectrogram = new Image();
    this.spectrogram.addEventListener("load", () => this.draw());
    this.spectrogram.src = `nights/${place}/spectrogram.png`;
    new ResizeObserver(() => this.draw()).observe(this.canvas);

    this.canvas.addEventListener("pointerdown", (event) => {
      this.pressedAt = event.offsetX;
      this.canvas.setPointerCapture(event.pointerId);
      view.goTo(this.findEpoch(event.offsetX), { extend: event.shiftKey });
    });
    this.canvas.addEventListener("pointermove", (event) => {
      if (!this.canvas.hasPointerCapture(event.pointerId)) return;
      const isDragging = view.anchor !== null || Math.abs(event.offsetX - this.pressedAt) > 4;
      if (isDragging) view.goTo(this.findEpoch(event.offsetX), { extend: true });
    });
  }

  get epochWidth() {
    return (this.canvas.clientWidth - LEFT - RIGHT) / this.view.epochs;
  }

  findEpoch(x) {
    return Math.floor((x - LEFT) / this.epochWidth);
  }

  draw() {
    const { pen, height } = prepareCanvas(this.canvas);
    const { night, review, epochs, span } = this.view;
    const width = this.epochWidth;
    const bottom = height - AXIS;
    const room = bottom - TOP - 2 * STRIP - 8;
    const stagesHeight = Math.round(0.56 * room);
    const stripsTop = TOP + stagesHeight + 2;
    const spectrogramTop = stripsTop + 2 * STRIP + 4;

    this.pen = pen;
    this.fillEpochs = (first, stop, top, tall, colour) => {
      pen.fillStyle = colour;
      pen.fillRect(LEFT + first * width, top, Math.max((stop - first) * width, 1), tall);
    };
    this.fillEpochs(0, epochs, TOP, stagesHeight, "#dde2e9");
    for (const period of review.periods) this.fillEpochs(...period, TOP, stagesHeight, "#f8f9fb");
    this.drawStages(stagesHeight / 5, width);

    for (let epoch = 0; epoch < epochs; epoch++) {
      const isChanged = review.stages[epoch] !== night.model_stages[epoch];
      if (night.doubts[epoch]) {
        this.fillEpochs(epoch, epoch + 1, stripsTop, STRIP, review.seen[epoch] ? COLOURS.checked : COLOURS.doubt);
      }
      if (review.seen[epoch]) {
        const colour = isChanged ? COLOURS.changed : COLOURS.confirmed;
        this.fillEpochs(epoch, epoch + 1, stripsTop + STRIP + 1, STRIP, colour);
      }
    }
    this.label("Doubt / checked", stripsTop + STRIP);

    if (this.spectrogram.naturalWidth) {
      pen.imageSmoothingQuality = "high";
      pen.drawImage(this.spectrogram, LEFT, spectrogramTop, epochs * width, bottom - spectrogramTop);
    }
    this.label(`0–${TOP_HZ} Hz`, (spectrogramTop + bottom) / 2);
    this.drawClock(bottom, width);

    this.fillEpochs(span.first, span.stop, TOP, bottom - TOP, "rgb(224 49 49 / .25)");
    pen.fillStyle = "#e03131";
    pen.fillRect(LEFT + (this.view.epoch + 0.5) * width - 1, 0, 2, bottom + 4);
  }

  drawStages(rowHeight, width) {
    const { look, review } = this.view;
    const middle = (stage) => TOP + (look.levels.indexOf(stage) + 0.5) * rowHeight;
    for (const stage of look.levels) this.label(look.stages[stage], middle(stage));

    const { stages } = review;
    let first = 0;
    for (let stop = 1; stop <= stages.length; stop++) {
      const stage = stages[first];
      if (stages[stop] === stage) continue;
      if (stage >= 0) {
        if (stages[stop] >= 0) {
          this.pen.fillStyle = "#aab4c0";
          this.pen.fillRect(LEFT + stop * width - 0.4, middle(stage), 0.8, middle(stages[stop]) - middle(stage));
        }
        this.fillEpochs(first, stop, middle(stage) - 0.3 * rowHeight, 0.6 * rowHeight, look.colours[stage]);
      }
      first = stop;
    }
  }

  drawClock(top, width) {
    const { night, epochs } = this.view;
    const stepMin = TICK_STEPS_MIN.find((step) => 2 * step * width > 70) ?? TICK_STEPS_MIN.at(-1);
    const stepS = 60 * stepMin;
    this.pen.textAlign = "left";
    this.pen.fillStyle = COLOURS.text;
    for (let seconds = (stepS - (night.clock_s % stepS)) % stepS; seconds < 30 * epochs; seconds += stepS) {
      const x = LEFT + (seconds / 30) * width;
      this.pen.fillRect(x, top, 1, 12);
      this.pen.fillText(spellClock(night, seconds / 30).slice(0, -3), x + 3, top + 8);
    }
  }

  label(text, y) {
    this.pen.textAlign = "right";
    this.pen.fillStyle = COLOURS.text;
    this.pen.fillText(text, LEFT - 6, y);
  }
}
