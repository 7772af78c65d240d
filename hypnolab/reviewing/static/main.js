// Chooses what the page shows: the list of nights, one night, or the question for its recording.

import { showNight } from "./night.js";
import { byId, showAlert } from "./page.js";
import { ask } from "./server.js";
import { showStudy } from "./study.js";

function askForRecording(place, reason) {
  byId("missing").hidden = false;
  byId("missing-reason").textContent = reason;
  byId("missing-form").addEventListener("submit", async (event) => {
    event.preventDefault();
    try {
      await ask(`nights/${place}/recording`, { path: byId("missing-path").value });
      location.reload();
    } catch (error) {
      showAlert(error.message);
    }
  });
}

async function start() {
  const study = await ask("study");
  const isAlone = study.nights.length === 1;
  const place = isAlone ? "0" : new URLSearchParams(location.search).get("night");
  if (place === null) return showStudy(study);

  for (const link of document.querySelectorAll(".to-study")) link.hidden = isAlone;
  try {
    showNight(Number(place), study.look, await ask(`nights/${Number(place)}`));
  } catch (error) {
    if (!error.lacks_recording) throw error;
    askForRecording(Number(place), error.message);
  }
}

start().catch((error) => showAlert(error.message));
