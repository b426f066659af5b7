"use strict";

function startTips() {
  const tip = document.getElementById("tip");
  if (!tip) return;
  // Titles serve readers without scripts; here they would show a second tooltip.
  for (const title of document.querySelectorAll(".map title")) {
    title.parentNode.dataset.tip = title.textContent;
    title.remove();
  }
  let picked = null;
  function show(event) {
    picked?.classList.remove("picked");
    picked = event.target.closest?.("[data-tip]");
    tip.hidden = !picked;
    if (!picked) return;
    picked.classList.add("picked");
    tip.textContent = picked.dataset.tip;
    tip.style.left = "0";
    const right = document.documentElement.clientWidth - tip.offsetWidth - 4;
    const above = event.clientY - tip.offsetHeight - 14;
    tip.style.left = Math.max(4, Math.min(event.clientX + 14, right)) + "px";
    tip.style.top = (above > 0 ? above : event.clientY + 20) + "px";
  }
  for (const kind of ["pointermove", "pointerdown", "scroll"]) document.addEventListener(kind, show);
}

function startTable() {
  const table = document.getElementById("estimates");
  const [search, count, more, stored] = ["search", "count", "more", "rows"].map((id) => document.getElementById(id));
  const headers = [...table.tHead.rows[0].cells];
  const rows = stored
    ? JSON.parse(stored.textContent)
    : [...table.tBodies[0].rows].map((row) => [...row.cells].map((cell) => cell.textContent));
  const page = stored ? 200 : rows.length;
  const collator = new Intl.Collator(document.documentElement.lang, { numeric: true });
  let limit = page;

  function toNumber(text) {
    const plain = table.dataset.decimal === "," ? text.replaceAll(".", "").replace(",", ".") : text.replaceAll(",", "");
    return text === "inf" ? Number.MAX_VALUE : Number(plain);
  }

  function draw() {
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = rows.filter((row) => words.every((word) => row.some((cell) => cell.toLowerCase().includes(word))));
    const body = document.createElement("tbody");
    for (const row of found.slice(0, limit)) {
      const line = body.appendChild(document.createElement("tr"));
      row.forEach((text, at) => Object.assign(line.insertCell(), { textContent: text, className: headers[at].className }));
    }
    table.tBodies[0].replaceWith(body);
    count.textContent = Math.min(limit, found.length) + " / " + rows.length;
    more.hidden = found.length <= limit;
  }

  function sortBy(header, at) {
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const order = header.className === "n" ? (a, b) => toNumber(a) - toNumber(b) : collator.compare;
    // Blank cells go last in either direction.
    rows.sort((a, b) => !a[at] - !b[at] || sign * order(a[at], b[at]));
    draw();
  }

  headers.forEach((header, at) => header.addEventListener("click", () => sortBy(header, at)));
  search.addEventListener("input", () => { limit = page; draw(); });
  more.addEventListener("click", () => { limit += 5 * page; draw(); });
  draw();
}

startTips();
startTable();
