// Keeps the service's state and the list of scans fresh, and chooses the scan to show.

import { openScan, state, update, watch } from "../state.js";
import { getJson } from "./api.js";

const INTERVAL_MS = 700;
const TIMEOUT_MS = 8000;
const ACTIVE_WITHIN_S = 2;

let knownIds = null;
let latestRequest = 0;

export async function pollService() {
  watch(["scanId"], () => knownIds && history.replaceState(null, "", state.scanId ? `#${state.scanId}` : "/"));
  for (;;) {
    await refresh();
    await new Promise((resolve) => setTimeout(resolve, INTERVAL_MS));
  }
}

/** Shows a scan that the operator has just made. An older list, still on its way, would not hold it. */
export function openNewScan(scan) {
  openScan(scan);
  refresh();
}

export async function refresh() {
  const request = ++latestRequest;
  try {
    const [service, scans] = await Promise.all(["/api/service", "/api/scans"].map((url) => getJson(url, TIMEOUT_MS)));
    if (request !== latestRequest) return;
    update({ service, scans, outage: null });
    openScan(chooseScan(scans));
    knownIds = new Set(scans.map((scan) => scan.id));
  } catch (error) {
    if (request === latestRequest) update({ outage: error });
  }
}

/** A newly started scan takes the page, unless the operator is watching another scanner at work. */
function chooseScan(scans) {
  const current = scans.find((scan) => scan.id === (knownIds ? state.scanId : location.hash.slice(1)));
  const started = knownIds && scans.find((scan) => !knownIds.has(scan.id));
  const busy = current?.recording && current.silent_s < ACTIVE_WITHIN_S;
  if (started && !busy) return started;
  return current ?? scans.find((scan) => scan.recording) ?? scans[0] ?? null;
}
