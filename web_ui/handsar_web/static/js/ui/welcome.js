// What the page says while it has no scan to show.

import { all, byId, setText } from "../dom.js";
import { sentence } from "../format.js";
import { state, watch } from "../state.js";

export function setUpWelcome() {
  watch(["scanId"], () => {
    for (const node of all("[data-with-scan]")) node.hidden = !state.scanId;
    byId("welcome").hidden = Boolean(state.scanId);
  });
  watch(["service", "outage", "missing"], () => {
    const { service, outage } = state;
    const [title, advice] = message();
    setText(byId("welcome-title"), title);
    setText(byId("welcome-advice"), advice);
    byId("welcome-start").hidden = Boolean(outage || !service || service.demo || (state.missing && service.scan_count));
    byId("welcome-library").hidden = Boolean(outage || !state.missing);
    const commands = ["simulate", "replay scan.npz", "device rig.toml"];
    setText(byId("welcome-commands"), commands.map((words) => `handsar ${words} --to ${ingestAddress()}`).join("\n"));
  });
}

/** The address for adapters. A service that listens on every interface is reached by the page's own host name. */
function ingestAddress() {
  return state.service?.ingest.replace(/\/\/(\*|0\.0\.0\.0|\[::\]):/, `//${location.hostname}:`);
}

function message() {
  const { service, outage } = state;
  if (outage?.status === 401) return ["Not signed in", "Open the link with the token that the service printed."];
  if (outage) return ["No connection", `${sentence(outage.message)} Check that it is running. This page keeps trying.`];
  if (!service) return ["Connecting to the service…", ""];
  if (state.missing) return ["No such scan", "It has been deleted, or the link is for another service."];
  if (service.warm_up_error) return ["Cannot image", sentence(service.warm_up_error)];
  if (!service.ready) return ["Warming up", "The imaging code is being compiled. Only the first start is slow."];
  if (service.demo) return ["Demo", "The simulated scan appears here as soon as it starts."];
  if (service.idle_streams.length) return ["A scanner is sending", "Press New scan to record it."];
  return ["Waiting for a scanner", "Start one of these in a terminal. Its scan appears here by itself."];
}
