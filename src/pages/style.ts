/** The style sheet of every page. */
export const STYLE: string = `
:root{color-scheme:light dark;--page:#f2f5f6;--card:#fff;--well:#f4f7f8;--line:#d9e0e3;--edge:#7d8d94;--text:#14232a;
--soft:#52646c;--accent:#087380;--on:#fff;--tint:#e3f4f5;--good:#17753c;--bad:#b42318;--warn:#8a5300}
@media(prefers-color-scheme:dark){:root{--page:#0d1417;--card:#162025;--well:#10191d;--line:#2a383f;--edge:#657880;
--text:#e6eef1;--soft:#9fb1b8;--accent:#4fd1dd;--on:#06272b;--tint:#14343a;--good:#66d68f;--bad:#ff9a8f;--warn:#f2c064}}
*{box-sizing:border-box;margin:0}
[hidden]{display:none!important}
body{background:var(--page);color:var(--text);font:1rem/1.45 system-ui,sans-serif;max-width:34rem;margin:auto;
padding:clamp(1rem,7vw - .5rem,9vh) .75rem 2rem;overflow-wrap:anywhere;-webkit-text-size-adjust:100%}
header{display:flex;gap:.35rem;align-items:center;margin:0 .5rem .75rem;font-weight:600;color:var(--soft)}
svg{width:1.4rem;height:1.4rem;fill:none;stroke:var(--accent);stroke-width:2;stroke-linecap:round;stroke-linejoin:round}
main{background:var(--card);border:1px solid var(--line);border-radius:1rem;padding:clamp(1rem,5vw,1.75rem)}
main,form,.stack{display:flex;flex-direction:column;gap:1rem}
.hero{text-wrap:balance}
h1{font-size:1.4rem;line-height:1.25}
h1:focus{outline:0}
h2,label{font-size:.9rem;font-weight:600}
.tight{gap:.4rem}
.hero{text-align:center;align-items:center;gap:.5rem}
.badge{width:3.5rem;height:3.5rem;padding:.85rem;border-radius:50%;background:var(--tint);stroke:currentColor;color:var(--accent)}
.badge.good,.badge.bad,.badge.warn{background:var(--well);box-shadow:inset 0 0 0 2px}
#badges{display:contents}#badges>svg,#uses{display:none}
[data-state=ready] #uses,#badges>.usual,[data-state=done] #badges>.good,[data-ended=badly] #badges>.warn{display:block}
[data-ended] #badges>.usual{display:none}[data-ended] #top{text-align:center;align-items:center}
.soft,small{color:var(--soft)}
small{font-size:.85rem;font-variant-numeric:tabular-nums}
.good,.badge.good{color:var(--good)}.bad,.badge.bad{color:var(--bad)}.warn,.badge.warn{color:var(--warn)}
a{color:var(--accent)}
button,.button,::file-selector-button{font:inherit;font-weight:600;min-height:2.75rem;padding:.55rem 1rem;cursor:pointer;
border:1px solid var(--edge);border-radius:.6rem;background:var(--card);color:var(--text);text-align:center;text-decoration:none}
.main{background:var(--accent);border-color:var(--accent);color:var(--on);padding:.7rem 1rem}
@media(hover:hover){button:hover,.button:hover{border-color:var(--accent)}.main:hover{filter:brightness(1.1)}}
:focus-visible{outline:2px solid var(--accent);outline-offset:2px}
.row{display:flex;flex-wrap:wrap;gap:.5rem;justify-content:center}
.row>*{flex:auto;padding-inline:.7rem}#choose{width:min(100%,22rem)}
#zone{border:2px dashed var(--edge);border-radius:.8rem;padding:1.25rem .6rem;background:var(--well);gap:.75rem}
.over #zone{border-color:var(--accent);background:var(--tint)}
.picked #zone{padding:.6rem}.picked #zone>svg,.picked #zone>p{display:none}
input{font:inherit;max-width:100%}
::file-selector-button{margin-right:.6rem}
textarea,.box{font:inherit;color:inherit;background:var(--well);border:1px solid var(--line);border-radius:.6rem;padding:.6rem .75rem}
textarea{border-color:var(--edge);width:100%;resize:vertical}
.box{display:flex;gap:.6rem;align-items:center}
.box>:first-child{flex:1;min-width:0;white-space:pre-wrap}
.box button{flex:none;font-size:.85rem;padding:.3rem .7rem}
code{font:.82rem/1.5 ui-monospace,Menlo,Consolas,monospace}
.box a{font-size:1.1rem;font-weight:600}
ul{list-style:none;padding:0}
#dock{position:sticky;bottom:0;margin:-.5rem -.25rem;padding:.5rem .25rem;background:var(--card)}
html:has(#dock){scroll-padding-bottom:5rem}
#list{max-height:21rem;overflow:auto}
li{display:flex;gap:.5rem;align-items:center;padding:.5rem 0;border-top:1px solid var(--line)}
li:first-child{border:0}
li>div{flex:1;min-width:0;display:grid;gap:.25rem}
li button{flex:none;width:2.75rem;padding:0;border-color:transparent;color:var(--soft);font-size:1.4rem;font-weight:400;outline-offset:-2px}
bdi{text-align:left}h1 bdi{text-align:inherit}
progress{appearance:none;display:block;width:100%;height:.3rem;border:0;border-radius:1rem;overflow:hidden;background:var(--line)}
#bar{height:.6rem}#pace{white-space:pre-line}
::-webkit-progress-bar{background:var(--line)}
::-webkit-progress-value{background:var(--accent)}
::-moz-progress-bar{background:var(--accent)}
@media(prefers-reduced-motion:no-preference){::-webkit-progress-value{transition:width .25s linear}}
@media(forced-colors:active){progress{appearance:auto}}
footer{margin:1.25rem .25rem 0}footer .box{background:var(--card)}footer small{margin:0 .25rem}
.unseen,[role=status]:empty,[role=alert]:empty{position:absolute;width:1px;height:1px;overflow:hidden;clip-path:inset(50%)}
`.replace(/\n/g, "");
