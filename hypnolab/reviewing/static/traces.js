// Draws 30 s of each signal, with a line every second and a scale.

import { prepareCanvas } from "./page.js";

const EPOCH_S = 30;
const AXIS = 16;
const SCALE_WIDTH = 62;
const TALLEST_ROW = 130; // with few signals, waves keep the shape that scorers know
const SLOW_WAVE_UV = 75; // from peak to peak, so its two lines lie half of that above and below zero
const COLOURS = { eeg: "#111820", eog: "#1c5a9c", emg: "#2a6b45", other: "#6b4c2a" };

export function drawTraces(canvas, rows) {
  const { pen, width, height } = prepareCanvas(canvas);
  const box = { width: width - SCALE_WIDTH, height: height - AXIS };
  drawSeconds(pen, box);
  const rowHeight = box.height / rows.length;
  rows.forEach((row, place) => {
    const middle = (place + 0.5) * rowHeight;
    if (!row.samples) {
      pen.fillText("The recording has a gap here.", box.width / 2, middle);
      return;
    }
    const pixelsPerUnit = Math.min(rowHeight, TALLEST_ROW) / row.range;
    if (row.kind === "eeg") drawSlowWaveLines(pen, box, middle, pixelsPerUnit);
    drawSignal(pen, box, row, middle, pixelsPerUnit);
    drawScale(pen, box, row, middle, pixelsPerUnit);
  });
}

function drawSeconds(pen, box) {
  pen.textAlign = "center";
  for (let second = 0; second <= EPOCH_S; second++) {
    const x = Math.round((second / EPOCH_S) * box.width);
    pen.fillStyle = second % 5 ? "#e9edf2" : "#c3ccd7";
    pen.fillRect(x, 0, 1, box.height);
    pen.fillStyle = "#566270";
    if (second && second % 5 === 0) pen.fillText(`${second} s`, x, box.height + AXIS / 2);
  }
}

function drawSlowWaveLines(pen, box, middle, pixelsPerUnit) {
  pen.beginPath();
  for (const side of [-0.5, 0.5]) {
    const y = middle + side * SLOW_WAVE_UV * pixelsPerUnit;
    pen.moveTo(0, y);
    pen.lineTo(box.width, y);
  }
  pen.strokeStyle = "#e08a8a";
  pen.lineWidth = 0.8;
  pen.setLineDash([4, 4]);
  pen.stroke();
  pen.setLineDash([]);
}

function drawSignal(pen, box, row, middle, pixelsPerUnit) {
  const { samples } = row;
  const centre = row.band_hz ? 0 : (Math.max(...samples) + Math.min(...samples)) / 2;
  const direction = row.band_hz ? 1 : -1; // y grows downward, so potentials are negative up
  pen.beginPath();
  samples.forEach((sample, place) => {
    pen.lineTo((place / samples.length) * box.width, middle + direction * (sample - centre) * pixelsPerUnit);
  });
  pen.strokeStyle = COLOURS[row.kind];
  pen.lineWidth = 1;
  pen.lineJoin = "bevel";
  pen.stroke();
}

function drawScale(pen, box, row, middle, pixelsPerUnit) {
  const fitsSlowWave = row.kind === "eeg" && SLOW_WAVE_UV < 0.9 * row.range && SLOW_WAVE_UV > 0.1 * row.range;
  const size = fitsSlowWave ? SLOW_WAVE_UV : roundDown(row.range / 2);
  const tall = size * pixelsPerUnit;
  pen.fillStyle = COLOURS[row.kind];
  pen.fillRect(box.width + 6, middle - tall / 2, 2, tall);
  pen.textAlign = "left";
  pen.fillText(`${Number(size.toPrecision(2))} ${row.unit}`, box.width + 12, middle);
  pen.textAlign = "center";
}

function roundDown(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * ([5, 2].find((step) => step * decade <= value) ?? 1);
}
