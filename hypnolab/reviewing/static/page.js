// Small helpers for the page. Names and labels only ever become text nodes.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function tableRow(...cells) {
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

export function showAlert(text) {
  byId("alert").textContent = text;
  byId("alert").hidden = !text;
}

export function spellNumber(value) {
  if (value === null || value === undefined) return "–";
  return value.toFixed(1);
}

export function spellClock(night, epoch) {
  const seconds = Math.round(night.clock_s + 30 * epoch);
  let hours = Math.floor(seconds / 3600);
  if (night.has_clock) hours %= 24;
  const parts = [hours, Math.floor(seconds / 60) % 60, seconds % 60];
  return parts.map((part) => String(part).padStart(2, "0")).join(":");
}

// A cleared canvas that is sharp on any screen. It is drawn on in CSS pixels.
export function prepareCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}
