// The list of a study's nights, with the progress of each.

import { byId, element, spellNumber, tableRow } from "./page.js";

function describeNight({ name, cells, warnings }, place) {
  const link = element("a", { href: `?night=${place}` }, name);
  if (!cells) return tableRow(link, "Its files cannot be read.");

  const left = cells.epochs_left_to_check;
  const checked = cells.epochs_doubtful - left;
  return tableRow(
    link,
    element("progress", { max: cells.epochs_doubtful || 1, value: left ? checked : cells.epochs_doubtful || 1 }),
    left ? `${left} of ${cells.epochs_doubtful}` : "none",
    cells.epochs_confirmed,
    cells.epochs_changed,
    spellNumber(cells.total_sleep_time_min),
    spellNumber(cells.sleep_efficiency_percent),
    element("span", { title: warnings.join("\n") }, warnings.length || ""),
  );
}

export function showStudy(study) {
  document.title = `${study.name}: review`;
  byId("study-name").textContent = study.name;
  byId("nights").replaceChildren(...study.nights.map(describeNight));
  byId("study").hidden = false;
}
