// What is chosen, and the text of each figure. The maps, charts and table listen to it.
const data = JSON.parse(document.getElementById("data").textContent);
const state = { response: 0, time: data.period, area: null };
const listeners = [];
const panels = [...document.querySelectorAll(".indicator")];
const locale = document.documentElement.lang === "id" ? "id-ID" : "en-US";
const columns = Object.fromEntries(data.columns.map((column) => [column.name, column]));
const everyRow = data.area.map((_, row) => row);
const byId = (id) => document.getElementById(id);

function choose(change) {
  Object.assign(state, change);
  for (const listener of listeners) listener(change);
}

const formatters = new Map();
function formatted(value, form) {
  if (!formatters.has(form)) {
    const digits = Number(form.match(/\.(\d+)/)[1]);
    const notation = form.endsWith("e") ? "scientific" : "standard";
    formatters.set(form, new Intl.NumberFormat(locale, { minimumFractionDigits: digits, maximumFractionDigits: digits, notation }));
  }
  return formatters.get(form).format(Number(value));
}

function cell(column, row) {
  const value = column.values[row];
  return value === null ? "" : formatted(value, column.formats[data.response[row]]);
}

function nameOf(area) {
  const [id, name] = [data.ids[area], data.names?.[area]];
  return name && name !== id ? `${name} (${id})` : id;
}

function rowsOf(response, time) {
  return everyRow.filter((row) => data.response[row] === response && data.time[row] === time);
}

function facts(area, response) {
  const row = everyRow.find((at) => data.area[at] === area && data.response[at] === response && data.time[at] === state.time);
  if (row === undefined) return [data.words.no_data];
  const lines = [];
  for (const column of data.columns) {
    if (column.values[row] === null || /(lower|upper)$/.test(column.name)) continue;
    const prefix = column.name === "estimate" ? "" : column.name + "_";
    const ends = ["lower", "upper"].map((end) => columns[prefix + end] && cell(columns[prefix + end], row));
    lines.push(`${column.header}: ${cell(column, row)}` + (ends[0] ? ` (${ends.join(" – ")})` : ""));
  }
  for (const { header, texts, values } of data.classes) {
    if (texts[values[row]]) lines.push(`${header}: ${texts[values[row]]}`);
  }
  return lines;
}

function showTip(event, area, response) {
  const tip = byId("tip");
  tip.hidden = area === null;
  if (area === null) return;
  tip.textContent = [nameOf(area), ...facts(area, response)].join("\n");
  tip.style.left = "0";
  const right = document.documentElement.clientWidth - tip.offsetWidth - 4;
  const above = event.clientY - tip.offsetHeight - 14;
  tip.style.left = Math.max(4, Math.min(event.clientX + 14, right)) + "px";
  tip.style.top = (above > 0 ? above : event.clientY + 20) + "px";
}

function element(parent, name, attributes, text) {
  const made = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", name));
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  if (text !== undefined) made.textContent = text;
  return made;
}

function start() {
  document.querySelector(".toolbar").hidden = false;
  for (const key of ["response", "time"]) {
    byId(key)?.addEventListener("change", (event) => choose({ [key]: Number(event.target.value) }));
  }
  listeners.push(() => {
    panels.forEach((panel, at) => panel.classList.toggle("unchosen", at !== state.response));
    for (const label of document.querySelectorAll(".period")) label.textContent = data.periods[state.time];
    byId("chosen").textContent = state.area === null ? "" : `${nameOf(state.area)} · ${facts(state.area, state.response).find((line) => line.startsWith(columns.estimate.header)) ?? ""}`;
  });
  addEventListener("scroll", () => (byId("tip").hidden = true));
  addEventListener("keydown", (event) => event.key === "Escape" && choose({ area: null }));
  if (document.querySelector(".map")) startMaps();
  startCharts();
  startTable();
  choose({ start: true });
}
