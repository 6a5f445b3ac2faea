// Connects to the service, and classifies what is on the pad.

import { Pad } from "./pad.js";
import { Client } from "./slotwise.js";
import * as view from "./view.js";

const { byId, showBytes, showMs, showStatus, showError } = view;
const setting = (name) => document.querySelector(`meta[name="slotwise-${name}"]`).content;
const BUTTONS = ["classify", "clear", "invert", "open", "forget"];

function onProgress({ phase, done, total }) {
  const doing = phase === "keys" ? "Making" : "Sending";
  showStatus(`${doing} ${showBytes(total)} of evaluation keys…`, done / total);
}

/** The picture that a model takes. One that flattens it first still takes a square. */
function pictureSize({ inputs }) {
  const side = Math.sqrt(inputs[0].dims.reduce((a, b) => a * b, 1));
  const square = Number.isInteger(side) && side >= 8 ? { width: side, height: side } : null;
  return inputs.length === 1 ? (inputs[0].image ?? square) : null;
}

async function classify(client, picture) {
  const times = [];
  const timed = async (work) => {
    const start = performance.now();
    return work.finally(() => times.push(performance.now() - start));
  };
  view.clearAnswer();
  const request = await timed(client.encrypt([picture]));
  view.showRequest(request);
  const response = await timed(client.evaluate(request));
  const [answer] = await timed(client.decrypt(response));
  if (answer instanceof Error) throw answer;
  view.showAnswer(answer, client.model.labels, times);
}

function offer(client, size, ready) {
  // A picture that comes during a query waits for it, so that answers never cross.
  let turn = Promise.resolve();
  const run = () => {
    const picture = pad.picture();
    turn = turn.then(async () => {
      showStatus("Waiting for the server…");
      await classify(client, picture).then(
        () => showStatus(ready),
        (error) => showError(error.message),
      );
    });
  };
  const pad = new Pad(byId("pad"), size, run);
  const load = (file) =>
    file && pad.load(file).then(run, () => showError(`${file.name} is no picture that opens here.`));

  byId("classify").onclick = run;
  byId("clear").onclick = () => (pad.clear(), view.clearAnswer());
  byId("invert").onclick = () => pad.invert();
  byId("open").onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => (load(target.files[0]), (target.value = ""));
  document.ondragover = (event) => event.preventDefault();
  document.ondrop = (event) => (event.preventDefault(), load(event.dataTransfer.files[0]));
  byId("forget").onclick = async () => {
    BUTTONS.forEach((id) => (byId(id).disabled = true));
    await client.forget().then(
      () => showStatus("The keys are deleted. Reload the page to make new ones."),
      (error) => showError(error.message),
    );
  };
  BUTTONS.forEach((id) => (byId(id).disabled = false));
  showStatus(ready);
}

async function connect(token) {
  const start = performance.now();
  byId("login").hidden = true;
  showStatus("Connecting…");
  try {
    const clientDigest = setting("client-digest") || undefined;
    const client = await Client.connect(setting("server"), { token, clientDigest, onProgress });
    const { model } = client;
    const size = pictureSize(model);
    if (!size) return showError("This page is for pictures, and the server’s model takes none.");
    const keys = client.uploads
      ? `${showBytes(model.bytes.evalKeys)} of evaluation keys went to the server`
      : "the server already had this browser’s evaluation keys";
    const time = showMs(performance.now() - start);
    offer(client, size, `Ready after ${time}, at ${model.securityBits}-bit security: ${keys}.`);
  } catch (error) {
    if (error.status !== 401) return showError(error.message);
    showError(token ? "That token is wrong." : "This server asks for a token.");
    byId("login").hidden = false;
    byId("token").focus();
  }
}

byId("login").onsubmit = (event) => (event.preventDefault(), connect(byId("token").value));
byId("trust").textContent =
  new URL(setting("server"), location.href).origin === location.origin
    ? "This page came from the evaluating server, so you trust that server to have sent honest code."
    : "Whoever hosts this page is trusted with the picture. The evaluating server is not.";
connect();
