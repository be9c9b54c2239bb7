export const STYLE = `
:root{color-scheme:light dark;--page:#f6f7f9;--card:#fff;--ink:#1b2330;--soft:#5b6675;--rule:#e1e5ea;
--blue:#2468c4;--orange:#cf6a17;--teal:#12866f;--purple:#8656c2;--gold:#9a8200;--grey:#828c99;--red:#c93434}
@media(prefers-color-scheme:dark){:root{--page:#12161c;--card:#1b212a;--ink:#e6eaf0;--soft:#9ba6b5;--rule:#303946;
--blue:#6aa7f5;--orange:#f0a05a;--teal:#4cc5aa;--purple:#b795ea;--gold:#d6c253;--grey:#808b9a;--red:#f47c7c}}
.blue{--c:var(--blue)}.orange{--c:var(--orange)}.teal{--c:var(--teal)}.purple{--c:var(--purple)}
.gold{--c:var(--gold)}.grey{--c:var(--grey)}.red{--c:var(--red)}
*{box-sizing:border-box}
body{margin:0 auto;padding:24px 16px 48px;max-width:1120px;background:var(--page);color:var(--ink);
font:15px/1.45 system-ui,sans-serif;font-variant-numeric:tabular-nums;overflow-wrap:anywhere}
header{border-left:4px solid var(--c);padding-left:16px;margin-bottom:24px}
h1{font-size:clamp(20px,3vw,27px);line-height:1.25;margin:4px 0 8px}
h2{font-size:18px;margin:28px 0 12px}
p{margin:4px 0}
main p{font-size:13.5px}
.command,.note,main .note{color:var(--soft);font-size:13px}
.basis{font:400 12px/1.6 system-ui,sans-serif;color:var(--soft);border:1px solid var(--rule);border-radius:10px;
padding:1px 8px;margin-left:8px;white-space:nowrap;vertical-align:middle}
.figures{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(100%,420px),1fr));gap:12px;margin-bottom:12px}
figure,.table{background:var(--card);border:1px solid var(--rule);border-radius:8px;margin:0;min-width:0}
figure{padding:14px 16px;break-inside:avoid}
figcaption{display:flex;justify-content:space-between;align-items:start;font-weight:600;margin-bottom:14px}
.plot{display:grid;grid-template:150px auto/64px 1fr;margin:20px 20px 0 0}
.x,.y,.area,.track{position:relative}
.x{grid-column:2;height:24px}
.x span,.y span{position:absolute;font-size:11.5px;color:var(--soft);white-space:nowrap}
.x span{top:5px;transform:translateX(-50%)}
.y span{right:8px;transform:translateY(50%)}
svg{position:absolute;width:100%;height:100%;overflow:visible;transform:scaleY(-1);fill:none}
path,polyline{vector-effect:non-scaling-stroke;stroke:var(--rule)}
polyline{stroke:var(--c);stroke-width:2;stroke-linejoin:round}
polyline.dashed{stroke-dasharray:5 4;stroke-width:1.5}
.area i,.track i{position:absolute}
.shade,.readout{top:0;height:100%}
.shade{background:var(--page);color:var(--soft);font:11.5px/1.6 system-ui,sans-serif;white-space:nowrap}
.shade span{position:absolute;bottom:100%}
.readout:hover{background:var(--rule);opacity:.5}
.dot{width:8px;height:8px;margin:-4px;border-radius:50%;background:var(--c)}
.legend{display:flex;flex-wrap:wrap-reverse;justify-content:space-between;gap:0 16px;font-size:13px}
.legend>span{margin-left:auto;color:var(--soft)}
.legend ul{display:flex;flex-wrap:wrap;gap:0 14px;list-style:none;margin:0;padding:0}
.legend i{display:inline-block;width:16px;margin-right:6px;vertical-align:middle;border-top:2px solid var(--c)}
.legend .dashed{border-top-style:dashed}
.legend .dots{width:8px;border:4px solid var(--c);border-radius:50%}
.rows{display:grid;grid-template-columns:fit-content(36%) 1fr auto;gap:0 12px;font-size:13px}
.name,.value{align-self:center;padding:3px 0;line-height:1.25}
.name{max-height:4.2em;overflow:hidden}
.value{text-align:right;white-space:nowrap}
.track{min-height:25px;container-type:inline-size}
.rows .x{container-type:inline-size}
@container(max-width:260px){.x span:not(:first-child,:last-child){display:none}}
.rule{height:100%;border-left:1px solid var(--rule)}
.bar,.box,.whisker,.middle{top:50%;transform:translateY(-50%);background:var(--c);height:13px}
.bar,.box{border-radius:2px}
.whisker{height:2px}
.middle{height:19px;min-width:2px;margin-left:-1px;background:var(--ink)}
.table{overflow-x:auto;margin:8px 0 12px}
table{border-collapse:collapse;width:100%;font-size:13.5px}
th,td{padding:6px 12px;text-align:left;white-space:pre}
th{color:var(--soft);font-weight:600}
td{border-top:1px solid var(--rule)}
td:first-child:not(.number){white-space:pre-wrap;max-width:40ch;overflow-wrap:break-word}
.number{text-align:right}
td.red,td.teal{color:var(--c);font-weight:600}
`;
