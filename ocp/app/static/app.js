"use strict";

// The server holds the work. This shows its state, and sends each edit as it is made.
let state = null, shownResult = null, shownMap, localError = "", lastDrop = null, waiting = Promise.resolve();
let isPolling = false, unsaved = 0;
const placeholder = $("#map .empty");

const drawing = drawingOn({
  inputs: () => state.inputs,
  isBusy: () => Boolean(state.job),
  edit,
  leaveResult: () => showResult(null),
  roadAt: (lon, lat, reachM) =>
    ask(`/api/road?${new URLSearchParams({ lon, lat, reach_m: reachM })}`).then((answer) => answer.json())
      .then(({ road }) => road, (error) => { fail(error); return null; }),
});

async function ask(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("the program does not answer. Start ocp app again: your work is saved");
  });
  if (response.ok) return response;
  throw new Error(await response.json().then(({ error }) => error, () => response.statusText));
}

function fail(error) {
  localError = error.message;
  showMessages();
}

// Requests go one after another, so that each edit builds on the last. `makeBody` is called when its turn comes.
function send(path, makeBody = () => null) {
  unsaved++;
  waiting = waiting.then(async () => {
    try {
      // What was typed just before a map began to load waits for it.
      while (state.job && !state.job.task.startsWith("solving")) await pause(250);
      const body = makeBody(), isJson = typeof body === "string";
      const headers = { "X-Ocp-Page": "1", ...(isJson && { "Content-Type": "application/json" }) };
      localError = "";
      const answer = await (await ask(path, { method: "POST", headers, body })).json();
      unsaved--;
      update(answer);
    } catch (error) {
      unsaved--;
      fail(error);
      await refresh();
    }
  });
}

const pause = (ms) => new Promise((done) => setTimeout(done, ms));
const refresh = () => ask("/api/state").then((answer) => answer.json()).then(update, fail);

function edit(change) {
  send("/api/inputs", () => {
    const inputs = structuredClone(state.inputs);
    change(inputs);
    return JSON.stringify({ version: state.version, inputs });
  });
}

function upload(role, files) {
  const bytes = files.reduce((sum, file) => sum + file.size, 0);
  if (!files.length) return;
  if (bytes > state.maxUploadBytes - 100_000) {
    return fail(new Error(`${files[0].name}: is over the page's limit of ${state.maxUploadBytes / 1e6} MB. ` +
      "Cut the map to the area first, or use ocp build, which takes larger files"));
  }
  lastDrop = { role, files, before: state.inputs.files[role], exits: JSON.stringify(state.inputs.exits) };
  const form = new FormData();
  for (const file of files) form.append("files", file);
  send(`/api/files/${role}`, () => form);
}

function update(next) {
  const before = state;
  state = next;
  const ofThePlace = ({ inputs }) => JSON.stringify({ ...inputs, changes: 0, settings: 0 });
  if (state.results.length > (before?.results.length ?? 0)) shownResult = state.results.at(-1).number;
  else if (before && ofThePlace(before) !== ofThePlace(state)) shownResult = null;
  showMessages();
  if (before?.version !== state.version || !state.job) showInputs();
  if (!state.job || !before) compare(state.results, shownResult, showResult);
  showMap();
  if (state.job && !isPolling) poll();
}

async function poll() {
  isPolling = true;
  while (state.job) {
    await pause(300);
    const latest = state;
    // An answer that a newer one has overtaken is dropped.
    await ask("/api/state").then((answer) => answer.json()).then((next) => latest === state && update(next), fail);
  }
  isPolling = false;
}

function showMessages() {
  const error = localError || state?.error;
  $("#error").hidden = !error;
  $("#error span").textContent = `Error: ${error}`;
  if (!state) return;
  const isRefused = lastDrop && state.inputs.files[lastDrop.role] === lastDrop.before && lastDrop.exits === JSON.stringify(state.inputs.exits);
  if (!state.job && !unsaved && !isRefused) lastDrop = null;
  // A file that was refused may only need an option, so the offer stays while options are typed.
  $("#refused").hidden = !lastDrop || Boolean(state.job || unsaved);
  $("#notice").hidden = !state.notice;
  $("#notice").textContent = state.notice;
  $("#job").hidden = !state.job;
  $("#stage").textContent = state.job ? `${state.job.stage} (${state.job.seconds} s)` : "";
  $("#steps").disabled = $("#open_town").disabled = $("#afresh").disabled = Boolean(state.job);
  $("#undo").disabled = Boolean(state.job) || !state.canUndo;
}

function showInputs() {
  const { files, settings, area, zones, exits, changes, are_exits_accepted: areAccepted } = state.inputs;
  $("#folder").textContent = state.folder;
  document.body.classList.toggle("is-own-case", state.isOwnCase);
  for (const input of all("#steps input[name]")) {
    if (input.type === "checkbox") input.checked = Boolean(settings[input.name]);
    else if (input !== document.activeElement && !unsaved) input.value = settings[input.name] ?? "";
  }
  for (const drop of all(".drop")) {
    const role = drop.dataset.role;
    drop.querySelector(".given")?.remove();
    if (!files[role]) continue;
    const name = files[role].split("/").slice(2).join("/") || "Several files";
    drop.append(element("span", { className: "given" }, name, remover(name, (inputs) => delete inputs.files[role])));
  }
  for (const button of all("[data-tool], #propose")) button.disabled = !state.map;
  $("[data-tool=change]").disabled = !state.hasCase || !(state.map || shownResult);
  $("#proposed").hidden = areAccepted || !exits.some((exit) => exit.is_place_proposed);
  $("#solve").textContent = state.results.length ? "Solve again" : "Solve";
  showRows("#drawn", [area, zones], [
    ...area.map((_, i) => [`Drawn area ${i + 1}`, remover(`area ${i + 1}`, (inputs) => inputs.area.splice(i, 1))]),
    ...zones.map(({ name }, i) => [
      field({ value: name, ariaLabel: "Name of the zone" }, (inputs, text) => { inputs.zones[i].name = text; }),
      remover(name, (inputs) => inputs.zones.splice(i, 1)),
    ]),
  ]);
  showRows("#exits", exits, exits.map(({ name, capacity_vph }, i) => [
    field({ value: name, ariaLabel: "Name of the exit" }, (inputs, text) => { inputs.exits[i].name = text; }),
    field({ value: capacity_vph ?? "", type: "number", step: "any", placeholder: "guessed", ariaLabel: `Capacity of ${name}` },
      (inputs, text) => Object.assign(inputs.exits[i], { capacity_vph: text ? Number(text) : null, is_capacity_proposed: false })),
    remover(name, (inputs) => inputs.exits.splice(i, 1)),
  ]));
  showRows("#changes", changes, state.changesInWords.map((words, i) => [words, remover(words, (inputs) => inputs.changes.splice(i, 1))]));
  drawing.draw();
}

// Rows are made anew only if they have changed, and never under the hands of someone who types or clicks in them.
function showRows(selector, data, rows) {
  const list = $(selector), key = JSON.stringify(data);
  if (list.dataset.key === key || (list.contains(document.activeElement) && list.children.length === rows.length)) return;
  list.dataset.key = key;
  list.replaceChildren(...rows.map(([first, ...rest]) =>
    element("li", {}, typeof first === "string" ? element("span", {}, first) : first, ...rest)));
}

function field(properties, set) {
  return element("input", { ...properties, onchange: ({ target: { value } }) => edit((inputs) => set(inputs, value)) });
}

function remover(name, remove) {
  const onclick = (event) => { event.preventDefault(); event.target.disabled = true; edit(remove); };
  return element("button", { type: "button", className: "remove", ariaLabel: `Remove ${name}`, onclick }, "✕");
}

function showResult(number) {
  shownResult = number;
  compare(state.results, shownResult, showResult);
  showMap();
}

async function showMap() {
  const wanted = shownResult ?? state.map;
  if (wanted === shownMap) return;
  shownMap = wanted;
  try {
    const text = wanted && await (await ask(shownResult ? `/results/${wanted}/report.html` : "/api/map")).text();
    if (wanted !== shownMap) return;
    if (shownResult) {
      const { figure, sections } = partsOf(text);
      $("#report").replaceChildren(...sections);
      drawing.show(figure, null);
    } else {
      const { html, ...outlines } = JSON.parse(text) ?? {};
      $("#report").replaceChildren();
      drawing.show(html ? parsed(html).querySelector(".map") : placeholder, outlines);
    }
  } catch (error) {
    fail(error);
  }
}

for (const action of ["open_town", "undo", "propose", "solve"]) {
  $(`#${action}`).onclick = () => { lastDrop = null; drawing.stop(); send(`/api/${action}`); };
}
$("#cancel").onclick = () => ask("/api/cancel", { method: "POST", headers: { "X-Ocp-Page": "1" } }).catch(fail);
$("#afresh").onclick = () => edit((inputs) => Object.keys(inputs).forEach((key) => delete inputs[key]));
$("#accept").onclick = () => edit((inputs) => { inputs.are_exits_accepted = true; });
$("#retry").onclick = () => upload(lastDrop.role, lastDrop.files);
for (const input of all("#steps input[name]")) {
  input.onchange = () => {
    const text = input.type === "checkbox" ? (input.checked ? "yes" : "") : input.value;
    edit(({ settings }) => { if (text) settings[input.name] = text; else delete settings[input.name]; });
  };
}
for (const drop of all(".drop")) {
  const input = drop.querySelector("input");
  input.onchange = () => { upload(drop.dataset.role, [...input.files]); input.value = ""; };
}
// A file that misses its box would replace the page. It is taken for the roads.
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  if (!state.job) upload(event.target.closest?.(".drop")?.dataset.role ?? "roads", [...event.dataTransfer.files]);
});
refresh();
