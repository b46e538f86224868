import assert from "node:assert/strict";
import { it } from "node:test";
import {
  ActionError,
  asTransferError,
  messageWithoutName,
  saving,
  TransferError,
  unpacking,
} from "../../src/lib/transfer-error.ts";

for (const name of ["tax.pdf", 'say "no": twice.txt', "two\nlines", '"']) {
  it(`an encrypted link's reply leaves out the name ${JSON.stringify(name)}`, () => {
    const full = new ActionError(507, "no_space", saving(name), "the disk is full");
    assert.equal(full.message, `Cannot save "${name}": the disk is full`);
    assert.equal(messageWithoutName(full), "Cannot save the file: the disk is full");
    const unknown = asTransferError(new Error(`/srv/${name}`), saving(name));
    assert.equal(messageWithoutName(unknown), "Cannot save the file: the server failed");
  });
}

it("a name that a user's sink quotes is left out too", () => {
  const error = new TransferError(415, "no_pdf", 'Refused "tax.pdf", which is a PDF');
  assert.equal(messageWithoutName(error), "Refused the file, which is a PDF");
});

it("the name of an archive's member is left out with that of the archive", () => {
  const error = new ActionError(400, "bad_archive", unpacking("work.tar", "disk.img"), "is a sparse file");
  assert.equal(error.message, 'Cannot unpack "work.tar": "disk.img" is a sparse file');
  assert.equal(messageWithoutName(error), "Cannot unpack the file: a member is a sparse file");
});
