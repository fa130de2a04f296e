// The open scan's WebSocket: previews, guidance and state. It reconnects by itself.

import { loseScan, state, update, watch } from "../state.js";
import { scanUrl } from "./api.js";
import { decode } from "./msgpack.js";

const RETRY_MS = 1000;
const NO_SUCH_SCAN = 4404;
const TOO_MANY_VIEWERS = 4429;

let socket = null;
let retry = null;

export function followScan() {
  // A dropped network leaves a socket that seems open, so it is replaced after any outage.
  watch(["scanId", "outage"], () => {
    disconnect();
    if (state.scanId && !state.outage) connect(state.scanId);
  });
}

function connect(id) {
  const url = new URL(scanUrl(id, "/preview"), location.origin.replace(/^http/, "ws"));
  const opened = new WebSocket(url);
  socket = opened;
  opened.binaryType = "arraybuffer";
  opened.onmessage = (event) => socket === opened && receive(decode(event.data));
  opened.onclose = ({ code }) => {
    if (socket !== opened) return;
    if (code === NO_SUCH_SCAN) return loseScan();
    if (code === TOO_MANY_VIEWERS) update({ refusal: "The service has too many viewers. Close another one." });
    retry = setTimeout(() => connect(id), RETRY_MS);
  };
}

function disconnect() {
  clearTimeout(retry);
  const old = socket;
  socket = null;
  // Browsers log an error for a socket that is closed while it connects.
  if (old?.readyState === WebSocket.CONNECTING) old.onopen = () => old.close();
  else old?.close();
}

function receive(message) {
  update({ refusal: null });
  if (message.type === "scan") update({ scan: message.scan });
  if (message.type === "guidance") update({ guidance: message });
  if (message.type === "preview") showPreview(message);
}

function showPreview(preview) {
  const before = state.original;
  update({ original: { preview, volume: before.volume?.revision === preview.revision ? before.volume : null } });
}
