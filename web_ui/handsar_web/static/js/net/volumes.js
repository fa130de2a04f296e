// Fetches what the socket does not carry: display volumes, and the autofocused image.

import { canRenderVolumes } from "../draw/ray-caster.js";
import { needsVolume } from "../image/pictures.js";
import { state, update, watch } from "../state.js";
import { getPacked, scanUrl } from "./api.js";

// A display volume costs the service far more than a preview, so while the image grows there is a rest between two.
const REST_MS = { inUse: 250, background: 1200, overloaded: 6000, failed: 2000 };
const REST_PER_FETCH_TIME = 3;
const OVERLOADED_S = 1;

let fetching = false;
let timer = null;
let last = { endedMs: -Infinity, tookMs: 0, failed: false };

export function fetchVolumes() {
  watch(["scan"], forgetStaleFocus);
  watch(["scan", "original", "shown", "mode", "colour", "gate", "cursor", "large", "outage"], fetchNext);
}

function forgetStaleFocus() {
  const { scan, focused, shown } = state;
  const stale = scan?.autofocus?.state !== "accepted" || focused.preview?.revision !== scan.revision;
  if (stale && (focused.preview || shown !== "original")) update({ focused: {}, shown: "original" });
}

async function fetchNext() {
  clearTimeout(timer);
  const wanted = !fetching && !state.outage && nextWanted();
  if (!wanted) return;
  const { image, part, route } = wanted;
  const startedMs = performance.now();
  const waitMs = last.endedMs + restMs(image) - startedMs;
  if (waitMs > 0) {
    timer = setTimeout(fetchNext, waitMs);
    return;
  }
  fetching = true;
  const { scanId } = state;
  // The poll reports an outage, and the scan's state any other cause of failure.
  const data = await getPacked(scanUrl(scanId, `${route}?image=${image}`)).catch(() => null);
  last = { endedMs: performance.now(), tookMs: performance.now() - startedMs, failed: !data };
  fetching = false;
  if (data && scanId === state.scanId) keep(image, part, data);
  timer = setTimeout(fetchNext, REST_MS.inUse);
}

function restMs(image) {
  if (last.failed) return REST_MS.failed;
  if (!state[image].volume || state.scan.state === "finished") return 0;
  const pace = inUse() ? "inUse" : state.scan.behind_s > OVERLOADED_S ? "overloaded" : "background";
  return Math.max(REST_MS[pace], REST_PER_FETCH_TIME * last.tookMs);
}

function keep(image, part, data) {
  // The first correction opens the comparison. Later ones of a live scan leave the operator's choice alone.
  if (part === "preview")
    update({ focused: { ...state.focused, preview: data }, shown: state.focused.preview ? state.shown : "both" });
  else if (data.revision === state[image].preview?.revision) update({ [image]: { ...state[image], volume: data } });
}

function nextWanted() {
  const { scan, focused, shown } = state;
  if (!scan) return null;
  if (scan.autofocus?.state === "accepted" && !(focused.preview?.sweeps_imaged >= (scan.autofocus.sweeps ?? 0))) {
    return { image: "focused", part: "preview", route: "/preview" };
  }
  if (!inUse() && !canRenderVolumes()) return null;
  const image = (shown === "both" ? ["original", "focused"] : [shown]).find((name) => {
    const { preview, volume } = state[name];
    if (preview?.revision !== scan.revision) return false;
    return !(volume?.sweeps_imaged >= preview.sweeps_imaged) || (volume.draft && !preview.draft);
  });
  return image && { image, part: "volume", route: "/display" };
}

/** Whether more than the small 3-D view depends on the volume. */
function inUse() {
  return needsVolume() || state.cursor !== null || state.large === "3d";
}
