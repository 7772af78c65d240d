const [viewport, timeline, cursor, readout] = ["viewport", "timeline", "cursor", "readout"].map(
  (id) => document.getElementById(id),
);
const epochs = night.stages.length;
let current = Math.floor(epochs / 2);

function clock(epoch) {
  const seconds = Math.round(night.zero_s + 30 * epoch);
  const hours = Math.floor(seconds / 3600);
  const parts = [night.wraps ? hours % 24 : hours, Math.floor(seconds / 60) % 60, seconds % 60];
  return parts.map((part) => String(part).padStart(2, "0")).join(":");
}

function select(epoch) {
  current = Math.max(0, Math.min(epochs - 1, epoch));
  const parts = [clock(current), `epoch ${current}`, night.names[night.stages[current]] ?? "no signal"];
  if (current in night.reviewed) parts.push(`reviewed ${night.names[night.reviewed[current]] ?? "?"}`);
  if (night.scoring) parts.push(`scoring ${night.names[night.scoring[current]] ?? "?"}`);
  if (night.stages[current] >= 0) {
    parts.push(night.names.map((name, at) => `${name} ${night.percent[5 * current + at]} %`).join(", "));
  }
  readout.textContent = parts.join(" · ");
  cursor.hidden = false;
  cursor.style.left = `${(100 * current) / epochs}%`;
  cursor.style.width = `${100 / epochs}%`;
}

function centre() {
  viewport.scrollLeft = ((current + 0.5) / epochs) * timeline.offsetWidth - viewport.clientWidth / 2;
}

function zoom(times) {
  timeline.style.width = `${100 * times}%`;
  for (const button of document.querySelectorAll("[data-zoom]")) {
    button.setAttribute("aria-pressed", button.dataset.zoom === String(times));
  }
  for (const ticks of document.querySelectorAll(".ticks")) ticks.hidden = ticks.dataset.times !== String(times);
  centre();
}

timeline.addEventListener("pointermove", (event) => {
  const box = timeline.getBoundingClientRect();
  select(Math.floor(((event.clientX - box.left) / box.width) * epochs));
});

viewport.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!step) return;
  event.preventDefault();
  select(current + step);
  centre();
});

document.addEventListener("click", ({ target }) => {
  if (target.dataset.zoom) zoom(target.dataset.zoom);
  if (target.dataset.epoch) {
    select(Number(target.dataset.epoch));
    zoom(4);
    readout.scrollIntoView();
    viewport.focus({ preventScroll: true });
  }
});
