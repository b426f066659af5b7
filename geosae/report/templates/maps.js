// All maps share one view, so that zooming keeps them comparable.
function startMaps() {
  const maps = [...document.querySelectorAll(".map")];
  const shapes = data.shapes ?? [...document.querySelectorAll("defs > path")].map((path) => path.getAttribute("d"));
  const areaAt = new Map(data.places.map((place, area) => [place, area]));
  const whole = maps[0].getAttribute("viewBox").split(" ").map(Number);
  const metres = Number(document.querySelector(".definitions").dataset.metres);
  const pen = document.createElement("canvas").getContext("2d");
  let view = whole, boxes = null;

  function boxOf(shape) {
    const box = [Infinity, Infinity, -Infinity, -Infinity];
    for (const ring of shape.split("M").slice(1)) {
      const steps = ring.match(/-?\d+/g);
      for (let at = 0, x = 0, y = 0; at < steps.length; at += 2) {
        x += Number(steps[at]);
        y += Number(steps[at + 1]);
        box.splice(0, 4, Math.min(box[0], x), Math.min(box[1], y), Math.max(box[2], x), Math.max(box[3], y));
      }
    }
    return box;
  }

  function areaUnder(map, event) {
    const { x, y } = pointIn(map, event);
    boxes ??= shapes.map(boxOf);
    const place = boxes.findIndex((box, at) => box[0] <= x && x <= box[2] && box[1] <= y && y <= box[3] && pen.isPointInPath(new Path2D(shapes[at]), x, y));
    return areaAt.get(place) ?? null;
  }

  function paint(response) {
    const drawn = panels[response].querySelectorAll(".map");
    const told = data.groups[response].flatMap((group) => group.maps.map((map) => [map, ["url(#gap)", ...group.colours]]));
    told.forEach(([map, fills], at) => {
      const letters = map.letters[map.timed ? state.time : 0];
      if (drawn[at].painted === letters) return;
      drawn[at].painted = letters;
      const classOf = (place) => ((letters.charCodeAt(place) || 97) | 32) - 97;
      const group = drawn[at].querySelector(".fills");
      if (data.shapes) {
        group.replaceChildren();
        fills.forEach((fill, kind) => element(group, "path", { fill, d: shapes.filter((_, place) => classOf(place) === kind).join("") }));
      } else {
        [...group.children].forEach((shape, place) => shape.setAttribute("fill", fills[classOf(place)]));
      }
      drawn[at].querySelector(".clear").setAttribute("d", shapes.filter((_, place) => letters[place] < "a").join(""));
    });
  }

  function mark() {
    let outline = state.area === null ? "" : shapes[data.places[state.area]];
    if (outline) {
      const box = boxOf(outline), reach = Math.max(view[2], view[3]) / 50;
      const [x, y] = [(box[0] + box[2]) / 2 - reach, (box[1] + box[3]) / 2];
      // An area too small to see gets a ring.
      if (Math.max(box[2] - box[0], box[3] - box[1]) < reach) outline += `M${x} ${y}a${reach} ${reach} 0 1 0 0-1`;
    }
    for (const map of maps) map.querySelector(".picked").setAttribute("d", outline);
  }

  function drawScale() {
    for (const bar of metres ? document.querySelectorAll(".scale") : []) {
      const perPixel = metres / bar.closest(".group").querySelector(".map").getScreenCTM()?.a;
      const power = 10 ** Math.floor(Math.log10(100 * perPixel));
      const length = [5, 2, 1].map((digit) => digit * power).find((round) => round <= 100 * perPixel);
      if (!length) continue;
      bar.hidden = false;
      bar.firstChild.style.width = length / perPixel + "px";
      bar.lastChild.textContent = length < 1000 ? `${length} m` : `${(length / 1000).toLocaleString(locale)} km`;
    }
  }

  function show(x, y, width) {
    const height = (width * whole[3]) / whole[2];
    const inside = (value, at, size) => Math.max(whole[at], Math.min(value, whole[at] + whole[at + 2] - size));
    view = [inside(x, 0, width), inside(y, 1, height), width, height];
    for (const map of maps) {
      map.setAttribute("viewBox", view.join(" "));
      map.classList.toggle("zoomed", width < whole[2]);
    }
    byId("gap").setAttribute("patternTransform", `rotate(45) scale(${width / whole[2]})`);
    mark();
    drawScale();
  }

  function zoom(factor, about = { x: view[0] + view[2] / 2, y: view[1] + view[3] / 2 }) {
    const width = Math.max(whole[2] / 100, Math.min(view[2] / factor, whole[2])), share = width / view[2];
    show(about.x - (about.x - view[0]) * share, about.y - (about.y - view[1]) * share, width);
  }

  function listen(map) {
    const response = panels.indexOf(map.closest(".indicator")), pointers = new Map();
    let travelled = 0;
    const apart = (one, other) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY);
    map.addEventListener("pointerdown", (event) => {
      travelled = pointers.size ? Infinity : 0;
      pointers.set(event.pointerId, event);
      if (event.isTrusted) map.setPointerCapture(event.pointerId);
    });
    map.addEventListener("pointermove", (event) => {
      const before = pointers.get(event.pointerId);
      if (!before) return showTip(event, areaUnder(map, event), response);
      const other = [...pointers.values()].find((known) => known !== before);
      pointers.set(event.pointerId, event);
      travelled += apart(event, before);
      if (other) return zoom(apart(event, other) / apart(before, other) || 1, pointIn(map, other));
      const [from, to] = [pointIn(map, before), pointIn(map, event)];
      show(view[0] + from.x - to.x, view[1] + from.y - to.y, view[2]);
    });
    for (const kind of ["pointerup", "pointercancel"]) map.addEventListener(kind, (event) => pointers.delete(event.pointerId));
    map.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && showTip(event, null));
    map.addEventListener("click", (event) => {
      if (travelled > 6) return;
      choose({ area: areaUnder(map, event) });
      showTip(event, state.area, response);
    });
    map.addEventListener("dblclick", (event) => zoom(2, pointIn(map, event)));
    map.addEventListener("wheel", (event) => {
      // With the whole map in view, the wheel scrolls on down the page.
      if (event.deltaY > 0 && view[2] === whole[2]) return;
      event.preventDefault();
      zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, pointIn(map, event));
    }, { passive: false });
    map.addEventListener("keydown", (event) => {
      const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
      const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5, 0: 1e-6 }[event.key];
      if (event.ctrlKey || event.metaKey || !(move || factor)) return;
      event.preventDefault();
      if (factor) zoom(factor);
      else show(view[0] + (move[0] * view[2]) / 6, view[1] + (move[1] * view[3]) / 6, view[2]);
    });
  }

  maps.forEach(listen);
  for (const [id, factor] of [["zoom_in", 2], ["zoom_out", 0.5], ["zoom_reset", 1e-6]]) byId(id).addEventListener("click", () => zoom(factor));
  addEventListener("resize", drawScale);
  addEventListener("beforeprint", () => panels.forEach((_, response) => paint(response)));
  listeners.push(() => {
    paint(state.response);
    mark();
    drawScale();
  });
}
