// The big buttons that steer a scan.

import { byId } from "../dom.js";
import { scanUrl, send } from "../net/api.js";
import { chooseScan, refresh } from "../net/poll.js";
import { state, watch } from "../state.js";
import { toast } from "./notices.js";

const command = (route) => send("POST", scanUrl(state.scanId, route));
const hasSweeps = (scan) => scan?.state === "finished" && scan.sweeps_stored > 0;

/** Whether the scan has an autofocused image, or may be about to. */
export const hasFocus = (scan) => ["running", "accepted"].includes(scan?.autofocus?.state);

// For each button's id: when it is offered, and what it does.
const ACTIONS = {
  pause: { offered: ({ scan }) => scan?.state === "live" && scan.recording, run: () => command("/pause") },
  resume: { offered: ({ scan }) => scan?.state === "paused", run: () => command("/resume") },
  finish: { offered: ({ scan }) => scan?.recording, run: () => command("/finish") },
  new: { offered: ({ scan, service }) => scan?.can_continue || service?.idle_streams.length, run: startNewScan },
  "run-again": {
    offered: ({ scan, service }) => service?.demo && service.ready && !scan?.recording,
    run: () => send("POST", "/api/demo/run"),
  },
  replay: { offered: ({ scan }) => hasSweeps(scan), run: async () => chooseScan(await command("/replay")) },
  autofocus: { offered: ({ scan }) => hasSweeps(scan) && !scan.wall?.surface_normal, run: () => command("/autofocus") },
};

export function setUpControls() {
  const waiting = new Set();

  function show() {
    for (const [id, { offered }] of Object.entries(ACTIONS)) {
      const done = id === "autofocus" && hasFocus(state.scan);
      byId(id).hidden = !offered(state);
      byId(id).disabled = Boolean(state.outage) || waiting.has(id) || done;
    }
  }

  for (const [id, { run }] of Object.entries(ACTIONS)) {
    byId(id).onclick = async () => {
      waiting.add(id);
      show();
      await run().then(refresh, (error) => toast(error.message));
      waiting.delete(id);
      show();
    };
  }
  watch(["scan", "service", "outage"], show);
}

async function startNewScan() {
  if (state.scan?.can_continue) return chooseScan(await command("/new"));
  const query = new URLSearchParams({ stream: state.service.idle_streams[0] });
  chooseScan(await send("POST", `/api/streams/new?${query}`));
}
