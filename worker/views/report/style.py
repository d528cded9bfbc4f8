"""The report's style sheet, for light and dark screens and for print."""

from typing import Final

STYLE: Final = """
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --ink: #1b2330; --faint: #5d6878; --rule: #e1e5eb;
  --accent: #2160c4; --bad: #c22f3b; --warn: #b46a00;
}
@media screen and (prefers-color-scheme: dark) {
  :root {
    --page: #11151b; --card: #1a2029; --ink: #e5e9ef; --faint: #98a3b3; --rule: #2e3744;
    --accent: #6ea8fe; --bad: #ff7b84; --warn: #f0b04f;
  }
}
* { box-sizing: border-box; }
body {
  max-width: 1160px; margin: 0 auto; padding: 32px 20px 48px;
  background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, -apple-system, "Segoe UI", Roboto, "Liberation Sans", sans-serif;
  font-variant-numeric: tabular-nums; overflow-wrap: anywhere;
}
h1 { margin: 0; font-size: 26px; line-height: 1.25; }
h2 { margin: 0 0 12px; font-size: 19px; }
h3 { margin: 22px 0 6px; font-size: 15px; }
p { margin: 6px 0 0; }
a { color: var(--accent); text-decoration: none; }
bdi { white-space: pre-wrap; }
section {
  margin-top: 20px; padding: 20px 24px;
  background: var(--card); border: 1px solid var(--rule); border-radius: 10px;
}
section.notes { padding-block: 14px; border-left: 4px solid var(--warn); }
ul { margin: 0; padding: 0; list-style: none; }
li + li { margin-top: 6px; }
dl { display: flex; flex-wrap: wrap; gap: 12px 32px; margin: 0; }
dt, th, .faint { color: var(--faint); font-size: 13px; font-weight: normal; }
dd { margin: 0; font-size: 22px; font-weight: 600; }
dl.further { margin-top: 14px; gap: 8px 24px; }
.further dd { font-size: 16px; }
.firing { color: var(--bad); font-weight: 600; }
.charts { display: grid; grid-template-columns: 760fr 310fr; gap: 16px; margin-top: 18px; }
figure { margin: 0; min-width: 0; }
figcaption { margin-top: 6px; text-align: center; }
.scroll { overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-size: 14px; }
th, td { padding: 5px 16px 5px 0; text-align: left; }
th, .number, time, .firing { white-space: nowrap; }
td { min-width: 6em; border-top: 1px solid var(--rule); }
#alerts td:first-child { min-width: 11em; }
#alerts td:nth-child(2) { white-space: nowrap; }
.number { text-align: right; }
bdi.firing { white-space: pre-wrap; }
summary { padding: 5px 0; color: var(--accent); font-size: 14px; cursor: pointer; }
.pairs { display: flex; flex-wrap: wrap; align-items: center; gap: 16px 64px; margin-top: 22px; }
.pairs > figure:first-child:not(.calibration) { max-width: min(100%, 660px); }
.calibration { width: 330px; }
.calibration:only-child { display: flex; flex-wrap: wrap; align-items: center; width: auto; }
.calibration:only-child svg { width: 324px; }
.calibration:only-child figcaption { max-width: 24em; margin-left: 24px; text-align: left; }
.matrix { width: auto; margin: auto; font-size: 13px; }
.matrix th { padding: 0 8px; text-align: right; }
.matrix thead th { padding-bottom: 6px; vertical-align: bottom; }
.matrix thead th + th { padding: 6px 0; text-align: center; }
.matrix thead th + th > * { display: inline-block; writing-mode: vertical-rl; rotate: 180deg; }
.matrix bdi { white-space: pre; }
.matrix td {
  min-width: 36px; height: 28px; padding: 0; text-align: center; border: 1px solid var(--card);
  background: color-mix(in srgb, var(--tint, var(--faint)) var(--shade, 0%), transparent);
  print-color-adjust: exact;
}
.right { --tint: var(--accent); }
.wrong { --tint: var(--bad); }
svg { display: block; }
svg.chart { width: 100%; }
svg.small { width: 180px; height: 28px; }
text { fill: var(--faint); font-size: 12px; }
text:not([text-anchor]) { text-anchor: middle; }
path { fill: none; stroke-linejoin: round; }
circle { fill: var(--accent); }
.grid { stroke: var(--rule); }
.line { stroke: var(--accent); stroke-width: 1.8; }
.forecast { --accent: var(--warn); }
.small .line { stroke-width: 1.3; }
.band { fill: var(--accent); opacity: .16; }
.whisker { stroke: var(--accent); stroke-width: 6; opacity: .3; }
.chance { stroke: var(--faint); stroke-dasharray: 3 4; }
.threshold { stroke: var(--bad); stroke-dasharray: 5 4; }
.alert { fill: var(--bad); opacity: .09; }
.onset { stroke: var(--bad); }
.readout { opacity: 0; }
.readout:hover { opacity: 1; }
.readout > * { pointer-events: none; }
.readout rect { fill: none; pointer-events: all; }
.readout text { fill: var(--ink); font-weight: 600; }
@media (max-width: 760px) {
  body { padding: 20px 10px; }
  section { padding: 16px; }
  .charts { grid-template-columns: 1fr; }
  .charts figure:first-child text { font-size: 15px; }
  figure + figure svg { max-width: 320px; margin: auto; }
}
@media print { .charts, .pairs, tr { break-inside: avoid; } }
"""
