import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { renderTemplate } from "../../src/cli/dialects/go-template.ts";

const DATA = { Yes: true, No: false, Token: "t0k", Empty: "", Markup: `<a b="c">&'` };

describe("renders", () => {
  const cases = [
    ["", ""],
    ["a } {b} }}", "a } {b} }}"],
    ["{{.Token}} {{ .Yes }} {{\n.No\n}}", "t0k true false"],
    ["{{.Markup}}", "&lt;a b=&#34;c&#34;&gt;&amp;&#39;"],
    ['{{"}}\\n"}}{{`a\\n`}} {{-3}}', "}}\na\\n -3"],
    ["{{if .Yes}}a{{end}}{{if .Empty}}b{{else}}c{{end}}", "ac"],
    ["{{if .No}}a{{else if .Empty}}b{{else if .Token}}c{{else}}d{{end}}", "c"],
    ["{{with .Token}}{{.}}{{end}} {{with .Empty}}a{{else}}{{.Token}}{{end}}", "t0k t0k"],
    ["{{with .Empty}}a{{else with .Token}}{{.}}{{end}}", "t0k"],
    ['{{eq .Token "a" "t0k"}} {{ne .Token ""}} {{not .Yes}} {{eq .No false}}', "true true false true"],
    ['{{and .Yes .Token}}|{{and .Empty .Yes}}|{{or .No .Empty "x"}}', "t0k||x"],
    ['{{if and (not .No) (or .Empty (eq .Token "t0k"))}}a{{end}}', "a"],
    ["a{{/* {{end}}\n */}}b \n{{- /* c */ -}} c", "abc"],
    ["a \n\t{{- .Token -}} \r\n b {{.Token}} c", "at0kb t0k c"],
    ['{{template "x" .Token}}{{define "x"}}[{{.}}]{{end}}{{template "x"}}', "[t0k][]"],
    ['outside{{define "x"}}{{.Token}}{{end}}{{define "base"}}<{{template "x" .}}>{{end}}', "<t0k>"],
  ];
  for (const [source, page] of cases) {
    it(JSON.stringify(source), () => assert.equal(renderTemplate(source, DATA), page));
  }
});

describe("refuses, with the line,", () => {
  const cases = [
    ["{{range .}}{{end}}", /range is not supported/],
    ['{{block "x" .}}{{end}}', /block is not supported/],
    ["{{$a := .Token}}", /\$a is not supported/],
    ["{{.Token | html}}", /\| is not supported/],
    ['{{if .No}}{{printf "x"}}{{end}}', /printf is not supported/],
    ["{{.Other}}", /\.Other is not supported/],
    ["{{.constructor}}", /not supported/],
    ["{{with .Token}}{{.Yes}}{{end}}", /out of reach/],
    ["{{}}", /value is missing/],
    ["{{not .Yes .No}}", /wrong number/],
    ["{{(not .Yes}}", /not closed/],
    ["{{.Token", /not closed/],
    ["{{/* open", /not closed/],
    ["{{if .Yes}}", /\{\{end\}\} is missing/],
    ["{{else}}", /belongs to nothing/],
    ['{{template "x"}}', /"x" is not defined/],
    ['{{if .Yes}}{{define "x"}}{{end}}{{end}}', /top level/],
    ['{{define "base"}}{{template "base"}}{{end}}', /without end/],
    [`{{${"(".repeat(9999)}}}`, /too deeply/],
    ["{{if .Yes}}".repeat(9999), /too deeply/],
  ];
  for (const [source, reason] of cases) {
    it(source.slice(0, 50), () => {
      const render = () => renderTemplate(`one\n{{/* two\n*/ -}}\n${source}`, DATA);
      assert.throws(render, reason);
      assert.throws(render, /Cannot use the template: line 4: /);
    });
  }
});
