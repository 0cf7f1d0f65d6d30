// Label, note and exclude.

import { byId, setText } from "./dom.js";

const TIMEOUT_MS = 15000;

let rigName = null;
let excluding = null;

/** Return whether the command was taken, and what the server said. */
async function send(command) {
  try {
    const response = await fetch(`command?${new URLSearchParams({ rig: rigName })}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(command),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    const { message } = await response.json();
    return [response.ok, response.ok ? message : `Not recorded: ${message}.`];
  } catch {
    return [false, "No answer from the server. See whether it is in the log before you send it again."];
  }
}

function wire(action, target = () => null, onTaken = () => {}) {
  const form = byId(`${action}-form`);
  const output = form.querySelector("output");
  let sending = false;
  form.addEventListener("input", () => setText(output, ""));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (sending) return;
    sending = true;
    const [taken, message] = await send({ action, target: target(), text: form.elements.text.value });
    sending = false;
    if (taken) form.reset();
    output.className = taken ? "aside" : "bad";
    setText(output, message);
    if (taken) onTaken();
  });
}

wire("label");
wire("note");
wire(
  "exclude",
  () => excluding,
  () => byId("exclude").close(),
);
byId("exclude-cancel").addEventListener("click", () => byId("exclude").close());

export function askToExclude(id, title) {
  excluding = id;
  byId("exclude-form").reset();
  setText(byId("exclude-form").querySelector("output"), "");
  setText(byId("exclude-title"), title);
  byId("exclude").showModal();
}

export function showCommands(rig, mayCommand) {
  rigName = rig.name;
  byId("forms").hidden = !mayCommand;
  byId("commands-off").hidden = mayCommand;
}
