// The strip that answers "is it working?" from a step away.

import { byId, setText } from "../dom.js";
import { count, fixed, percent, rig, sentence, sweeps, warnings } from "../format.js";
import { shownWarnings } from "../image/pictures.js";
import { state, watch } from "../state.js";

const STATE_TONES = { live: "good", paused: "warn", imaging: "info", finished: "info", failed: "bad" };
const BEHIND_WARNING_S = 1;
const COVERED_SHARE = 0.98;

export function setUpStatus() {
  watch(["scan", "guidance", "original", "shown", "outage", "service"], () => {
    const { scan } = state;
    document.title = scan ? `${scan.name} · handsar` : "handsar";
    document.body.classList.toggle("recording", Boolean(scan?.recording));
    if (!scan) return;
    setText(byId("scan-name"), scan.name);
    showState(byId("scan-state"), scan, shownWarnings());
    const [tone, headline, advice] = situation(scan);
    byId("status").dataset.tone = tone;
    setText(byId("headline"), headline);
    setText(byId("advice"), advice);
    showFigures(scan);
  });
}

/** The service calls a scan live until its final image is ready, though it may have stopped recording. */
export function showState(pill, scan, doubts = scan.warnings) {
  const label = scan.state === "live" && !scan.recording ? "imaging" : scan.state;
  setText(pill, label, label === "finished" && doubts.length ? "warn" : STATE_TONES[label]);
}

/** The most pressing thing to say: [tone, headline, advice]. */
function situation(scan) {
  const { outage, service, guidance } = state;
  if (outage?.status === 401) return ["bad", "Not signed in", "Open the link with the token that the service printed."];
  if (outage) return ["bad", "Connection lost", "Reconnecting by itself. The picture is the last one received."];
  if (service?.storage_error && scan.recording) {
    return ["bad", "Not recording", "Stop sweeping and free some space on the service's disk."];
  }
  if (scan.state === "failed")
    return ["bad", "Imaging failed", "The recording is kept. Change the imaging settings to try again."];
  if (scan.state === "paused") return ["warn", "Paused", "Sweeps are left out until you resume."];
  if (scan.recording && guidance?.warnings.length) {
    // A warning is a short sentence that names the fault, then one that says what to do.
    const [first, ...rest] = guidance.warnings.map((warning) => sentence(warning.text));
    const [fault, ...remedy] = first.split(/(?<=\.) /);
    return ["warn", fault.replace(/\.$/, ""), [...remedy, ...rest].join(" ")];
  }
  if (service?.warm_up_error) return ["bad", "Cannot image", sentence(service.warm_up_error)];
  if (service?.ready === false)
    return ["info", "Warming up", "The imaging code is being compiled. Sweeps are recorded meanwhile."];
  if (scan.recording && !scan.sweeps_stored) return ["good", "Ready", "Start sweeping over the object."];
  if (scan.recording) return ["good", "Scanning", sweepingAdvice(guidance?.coverage)];
  if (scan.imaging || scan.state !== "finished")
    return ["info", "Imaging", "The picture is being made from the recording."];
  if (scan.autofocus?.state === "running")
    return ["info", `Autofocusing, ${percent(scan.autofocus.progress ?? 0)}`, "The original image is kept."];
  return verdict(scan);
}

function verdict(scan) {
  const facts = `${sweeps(scan.sweeps_stored)} recorded. The rig was ${rig(scan)}.`;
  const doubts = shownWarnings().length;
  if (!doubts) return ["info", "Finished", facts];
  return ["warn", `Finished with ${warnings(doubts)}`, `Read below before you trust the picture. ${facts}`];
}

function sweepingAdvice(coverage) {
  // A fixed array round its region never has a map.
  if (!coverage) return "Sweeps are arriving.";
  const strokes = coverage.cross_strokes_m?.length;
  if (strokes && coverage.crosses_by_returning)
    return "To check the tracker, sweep back along the dashed line, with the scanner at a slant. Or press Finish.";
  if (strokes) return "To check the tracker, sweep across your strokes along the dashed lines. Or press Finish.";
  if (coverage.share > COVERED_SHARE) return "The region is covered. Sweep wider for a sharper image, or press Finish.";
  return "Sweep over the empty and amber parts of the coverage map.";
}

export function sweepsNotUsed(scan) {
  const lost = [scan.sweeps_rejected, scan.sweeps_missing, scan.sweeps_damaged, scan.sweeps_skipped];
  return [...lost, ...Object.values(state.guidance?.left_out ?? {})].reduce((sum, number) => sum + number);
}

function showFigures(scan) {
  // After a change of settings the old picture stays until the new one begins, but it is no progress.
  const { preview } = state.original;
  const imaged = preview?.revision >= scan.revision ? preview.sweeps_imaged : 0;
  const total = Math.max((scan.recording && scan.sweeps_expected) || 0, scan.sweeps_stored, imaged);
  setText(byId("sweeps"), `${count(imaged)} / ${count(total)}`);
  Object.assign(byId("progress"), { max: total || 1, value: imaged });

  const lagging = scan.behind_s > BEHIND_WARNING_S;
  const lag = `${fixed(scan.behind_s ?? 0, 1)} s${lagging ? ` · ${sweeps(scan.sweeps_behind)}` : ""}`;
  setText(byId("behind"), scan.recording || scan.imaging ? lag : "–", lagging && "warn");

  const unused = sweepsNotUsed(scan);
  setText(byId("unused"), count(unused), unused > scan.sweeps_skipped && "warn");

  const { error_db: errorDb, promised_error_db: promisedDb } = scan;
  const missed = errorDb !== null && promisedDb !== null && errorDb > promisedDb;
  const unchecked = scan.draft ? "Draft" : "–";
  setText(byId("self-check"), errorDb === null ? unchecked : `${fixed(errorDb)} dB`, missed && "bad");
  const promise = promisedDb === null ? "" : ` This quality promises ${fixed(promisedDb)} dB or less.`;
  byId("self-check").parentElement.title =
    `The image's error against direct summation. It checks the arithmetic only, not the measurement.${promise}`;
}
