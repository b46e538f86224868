import assert from "node:assert/strict";
import { it } from "node:test";
import { editLine } from "../../dist/src/system/runtime/windows-console.js";
import { descendantsOf, straysOf } from "../../dist/src/system/runtime/windows-process-tree.js";
import { forWindows, programFileNames } from "../../dist/src/system/runtime/windows-programs.js";

const invoke = (file, args, hasClientArgs = false) => forWindows({ file, args, options: { env: {} } }, hasClientArgs);

it("a name stands for the files that Windows can start", () => {
  assert.deepEqual(programFileNames("npm"), ["npm.com", "npm.exe", "npm.bat", "npm.cmd"]);
  assert.deepEqual(programFileNames("python3.12").slice(0, 3), ["python3.12", "python3.12.com", "python3.12.exe"]);
});

it("cmd.exe gets no line that a client could add to, or that it would change", () => {
  for (const file of ["C:\\a.cmd", "C:\\a.BAT", "C:\\Windows\\System32\\CMD.EXE"]) {
    assert.throws(() => invoke(file, ["x"], true), /arguments from the request/);
    for (const arg of ["%PIPEDROP_NAME%", "a %http_user_agent:~1% b", "%PATH_INFO%"]) {
      assert.throws(() => invoke(file, [arg]), /%VARIABLE% from the request/);
    }
  }
  for (const arg of ['a"b', "%TEMP%", "a\nb", "a\rb"]) assert.throws(() => invoke("C:\\a.cmd", [arg]), /cannot hold/);
  assert.throws(() => invoke("C:\\%x%\\a.cmd", []), /cannot hold/);
  assert.deepEqual(invoke("C:\\cmd.exe", ["/c", "echo %DATE%"]).args, ["/c", "echo %DATE%"]);
  assert.deepEqual(invoke("C:\\a.exe", ['"%PATH_INFO%'], true).args, ['"%PATH_INFO%']);
});

it("a program's descendants include no process that only seems one, since an id was reused", () => {
  // 7 is older than 10 and 8 older than 11, so each was started by an earlier owner of that id.
  const before = new Map([[7, 10], [9, 7], [10, 1], [8, 11], [11, 10], [12, 11], [13, 1]]);
  assert.deepEqual(descendantsOf(10, before), [11, 12]);
  // 12 started 14 before it was killed. The id 11 has gone to a stranger.
  const later = new Map([[7, 10], [9, 7], [8, 11], [13, 1], [14, 12], [15, 14], [11, 13], [16, 11]]);
  assert.deepEqual(straysOf([10, 11, 12], before, later), [14, 15]);
});

it("a line at the console can be corrected", async () => {
  assert.equal(await editLine(["ab😀\b", "\x1b[D\x1b[[A\x1b[3~c\rrest"]), "abc");
  assert.equal(await editLine(["a\x15b", "\x1b", "c d\n"]), "c d");
  assert.equal(await editLine(["a\x03b\r"]), undefined);
  assert.equal(await editLine(["no end"]), undefined);
});
