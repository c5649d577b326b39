"""The pages' style sheet."""

STYLE = """
:root {
  color-scheme: light dark;
  --page: #f6f7f9; --card: #fff; --ink: #1b2230; --faint: #5c6678; --rule: #e2e5eb; --muted: #98a1b2;
  --model: #2563d9; --alarm: #cf3a2c; --event: #e8a317; --good: #11713f; --good-back: #dff4e7;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #11141a; --card: #1a1f28; --ink: #e6e9ef; --faint: #9ba5b6; --rule: #2d3441; --muted: #6c778a;
    --model: #6ea3ff; --alarm: #ff7b6e; --event: #e0a52e; --good: #7fe0a7; --good-back: #17392a;
  }
}
* { box-sizing: border-box; }
body {
  max-width: 68rem; margin: 0 auto; padding: 1.5rem clamp(.5rem, 3vw, 1.5rem) 3rem;
  font: 15px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--page); overflow-wrap: anywhere;
}
h1 { margin: 0; font-size: 1.6rem; line-height: 1.25; }
h2 { margin: 0 0 .6rem; font-size: 1.1rem; }
h3 { margin: 1.2rem 0 0; font-size: .98rem; }
p, ul { margin: .4rem 0; }
ul { padding-left: 1.2rem; }
.remark { color: var(--faint); font-size: .88rem; }
section {
  margin-top: 1rem; padding: 1rem clamp(.7rem, 2.5vw, 1.4rem);
  background: var(--card); border: 1px solid var(--rule); border-radius: 10px;
}
figure { margin: .6rem 0; min-width: 0; break-inside: avoid; }
figcaption { font-weight: 600; font-size: .92rem; }
.columns {
  display: grid; gap: 0 2rem; grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr));
}
.flowing { columns: 19rem; column-gap: 2rem; }
.flowing figure { margin: 0; padding-bottom: .5rem; }
.scroll + details { border-top: 0; }
details { border-top: 1px solid var(--rule); padding: .45rem 0; }
summary { cursor: pointer; font-weight: 600; }
summary .remark { display: inline-block; font-weight: 400; margin-left: .8rem; }

.scroll { overflow-x: auto; margin: .6rem 0; }
table { width: 100%; border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td {
  padding: .35rem .55rem; text-align: right; white-space: nowrap; border-bottom: 1px solid var(--rule);
}
th { font-weight: 500; }
thead th { color: var(--faint); font-size: .82rem; vertical-align: bottom; }
th.name { text-align: left; white-space: normal; min-width: 8rem; overflow-wrap: break-word; }
th.name:first-child { position: sticky; left: 0; padding-left: 0; background: var(--card); }
.spans th { text-align: center; border-inline: .5rem solid var(--card); }
.spans + tr th { white-space: normal; overflow-wrap: normal; }
.spans th:empty { border: 0; }
tfoot { border-top: 2px solid var(--muted); }
a { color: var(--model); }
abbr { text-decoration: none; cursor: help; }
.best {
  margin: 0 -.3rem; padding: .1rem .3rem; border-radius: 4px;
  color: var(--good); background: var(--good-back);
}
dl {
  display: grid; grid-template-columns: minmax(7rem, 9.5rem) 1fr;
  gap: .15rem 1rem; margin: .4rem 0; font-size: .88rem;
}
dt { color: var(--faint); }
dd { margin: 0; }

.model { color: var(--model); } .muted { color: var(--muted); } .ink { color: var(--ink); }
.alarm { color: var(--alarm); } .event { color: var(--event); }
.bars {
  display: grid; grid-template-columns: fit-content(45%) 1fr auto; gap: .25rem .7rem; align-items: center;
  margin: .5rem 0; font-size: .88rem; font-variant-numeric: tabular-nums;
}
.bars svg { display: block; width: 100%; height: 13px; fill: currentColor; }
.bars .value { text-align: right; white-space: nowrap; }
.chart { padding: .7rem .8rem 1.5rem 0; }
.chart > svg { display: block; width: 100%; overflow: visible; }
.chart text { font-size: 11px; fill: var(--faint); }
.chart line { stroke: var(--rule); }
.chart path {
  fill: none; stroke: currentColor; stroke-width: 1.6; stroke-linejoin: round; stroke-linecap: round;
  vector-effect: non-scaling-stroke;
}
.chart path.dashed { stroke-dasharray: 5 4; stroke-width: 1.2; }
.chart path.dots { stroke-width: 6; }
.chart path.area { fill: currentColor; stroke-width: 1; opacity: .2; }
.chart path.area.event { opacity: .4; }
.ranks svg { display: block; overflow: visible; }
.ranks text { font-size: 10px; fill: var(--ink); }
.ranks path { stroke: var(--faint); stroke-width: .8; }
.ranks .bar { stroke: var(--model); stroke-width: 3; }
.legend { display: flex; flex-wrap: wrap; gap: 0 1.1rem; }
.legend i {
  display: inline-block; width: 1.1rem; margin-right: .35rem; vertical-align: middle; border-top: 2px solid;
}
.legend i.dashed { border-top-style: dashed; }
.legend i.dots { width: 0; border: 3.5px solid; border-radius: 50%; }
.legend i.area { border-top-width: 11px; opacity: .35; }

.confusion { display: flex; flex-wrap: wrap; gap: 0 2rem; }
.confusion > figure:last-child { flex: 1 1 18rem; }
.confusion > figure:has(.heat) { flex: 0 1 30rem; }
.matrix { width: auto; }
.matrix td { min-width: 2.4rem; text-align: center; border: 1px solid var(--rule); }
.matrix th { border: 0; }
.matrix th.name { min-width: 4rem; max-width: 12rem; }
.matrix thead th:not(.name) { text-align: center; }
.matrix .upright { display: inline-block; writing-mode: vertical-rl; rotate: 180deg; }
.matrix td, .heat rect {
  --tint: color-mix(in srgb, var(--hue, var(--alarm)) calc(var(--share, 0) * 1%), transparent);
}
.matrix td { background: var(--tint); }
.heat { display: block; width: 100%; max-width: 30rem; margin: .5rem 0; border: 1px solid var(--rule); }
.heat rect { fill: var(--tint); }
.right { --hue: var(--model); }
"""
