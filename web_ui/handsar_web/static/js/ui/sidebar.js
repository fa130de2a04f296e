// The coverage map, the radargram and the scan's facts.

import { byId, setFacts, setText } from "../dom.js";
import { coverageView } from "../draw/coverage-view.js";
import { radargramView } from "../draw/radargram-view.js";
import { band, count, mm, percent, rig, sweeps } from "../format.js";
import { layersOf } from "../image/depth.js";
import { state, watch } from "../state.js";

export function setUpSidebar() {
  watch(["guidance", "turns", "scan", "theme"], coverageView(byId("coverage")));
  watch(["guidance", "scanId", "theme"], radargramView(byId("radargram")));
  watch(["guidance", "turns", "scan"], showCoverage);
  watch(["scan", "guidance"], showScan);
}

function showCoverage() {
  const coverage = state.guidance?.coverage;
  const agreement = state.scan?.pose_agreement;
  const rounded = (metres) => (metres ? mm(metres, metres < 0.01 ? 1 : 0) : "–");
  const [across, up, depth] = (coverage?.resolution_m ?? [null, null, null]).map(rounded);
  const hasFront = !state.guidance?.surrounded;
  byId("coverage-legend").hidden = !hasFront;
  setText(byId("share"), coverage ? percent(coverage.share) : "–");
  setFacts(byId("coverage-facts"), [
    ["Resolution", hasFront && `${(state.turns % 2 ? [up, across] : [across, up]).join(" × ")} × ${depth} mm`],
    ["Widest step", hasFront && (coverage ? `${mm(coverage.spacing_m)} mm` : "–")],
    ["Poses agree", agreement && agreementText(agreement)],
  ]);
}

function agreementText({ mismatch_m: mismatchM, tolerated_m: toleratedM, at_least: atLeast }) {
  const digits = toleratedM < 1e-3 ? 2 : 1;
  return `${atLeast ? "not within" : "within"} ${mm(mismatchM, digits)} mm (needs ${mm(toleratedM, digits)})`;
}

function showScan() {
  const { scan, guidance } = state;
  if (!scan) return;
  const { region, options } = scan;
  const sizeMm = region?.min_m.map((low, axis) => mm(region.max_m[axis] - low, 0));
  const leftOut = Object.entries(guidance?.left_out ?? {});
  const tally = (number) => number > 0 && sweeps(number);
  setFacts(byId("scan-facts"), [
    ["Rejected", tally(scan.sweeps_rejected)],
    ["Missing", tally(scan.sweeps_missing)],
    ["Left out: paused", tally(scan.sweeps_skipped)],
    ...leftOut.map(([reason, number]) => [`Left out: ${reason.replaceAll("_", " ")}`, tally(number)]),
    ["Rig", rig(scan)],
    ["Band", `${band(scan.band_hz)} (${count(scan.frequency_count)})`],
    ["Quality", options.quality],
    ["Permittivity", layersOf(scan) && `${layersOf(scan)} (sets the depths)`],
    ["Face", scan.wall?.surface_normal && (scan.face_found ? "found from the echoes" : "given")],
    [scan.region_proposed ? "Proposed region" : "Region", region && `${sizeMm.join(" × ")} mm`],
    ["Voxels", region?.shape.join(" × ")],
    ["Subimages by level", scan.subimages.length > 0 && scan.subimages.join(" · ")],
  ]);
}
