// Zooming, panning and pointing, for the report and the app. All `maps` share one view, so that
// they stay comparable. A place is a position among the `shapes`, or -1 for none.
function mapView(maps, shapes, { hover, pick, moved = () => {} }) {
  const whole = maps[0].getAttribute("viewBox").split(" ").map(Number);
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

  function placeUnder(map, event) {
    const { x, y } = pointIn(map, event);
    boxes ??= shapes.map(boxOf);
    return boxes.findIndex((box, at) => box[0] <= x && x <= box[2] && box[1] <= y && y <= box[3] && pen.isPointInPath(new Path2D(shapes[at]), x, y));
  }

  // An area too small to see gets a ring.
  function outline(place) {
    if (!shapes[place]) return "";
    const box = boxOf(shapes[place]), reach = Math.max(view[2], view[3]) / 50;
    const [x, y] = [(box[0] + box[2]) / 2 - reach, (box[1] + box[3]) / 2];
    const isSmall = Math.max(box[2] - box[0], box[3] - box[1]) < reach;
    return shapes[place] + (isSmall ? `M${x} ${y}a${reach} ${reach} 0 1 0 0-1` : "");
  }

  function show(x, y, width) {
    const height = (width * whole[3]) / whole[2];
    const inside = (value, at, size) => Math.max(whole[at], Math.min(value, whole[at] + whole[at + 2] - size));
    view = [inside(x, 0, width), inside(y, 1, height), width, height];
    for (const map of maps) {
      map.setAttribute("viewBox", view.join(" "));
      map.classList.toggle("zoomed", width < whole[2]);
    }
    moved(width / whole[2]);
  }

  function zoom(factor, about = { x: view[0] + view[2] / 2, y: view[1] + view[3] / 2 }) {
    const width = Math.max(whole[2] / 100, Math.min(view[2] / factor, whole[2])), share = width / view[2];
    show(about.x - (about.x - view[0]) * share, about.y - (about.y - view[1]) * share, width);
  }

  function listen(map) {
    const pointers = new Map();
    let travelled = 0;
    const apart = (one, other) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY);
    map.addEventListener("pointerdown", (event) => {
      travelled = pointers.size ? Infinity : 0;
      pointers.set(event.pointerId, event);
      if (event.isTrusted) map.setPointerCapture(event.pointerId);
    });
    map.addEventListener("pointermove", (event) => {
      const before = pointers.get(event.pointerId);
      if (!before) return hover(event, placeUnder(map, event), map);
      const other = [...pointers.values()].find((known) => known !== before);
      pointers.set(event.pointerId, event);
      travelled += apart(event, before);
      if (other) return zoom(apart(event, other) / apart(before, other) || 1, pointIn(map, other));
      const [from, to] = [pointIn(map, before), pointIn(map, event)];
      show(view[0] + from.x - to.x, view[1] + from.y - to.y, view[2]);
    });
    for (const kind of ["pointerup", "pointercancel"]) map.addEventListener(kind, (event) => pointers.delete(event.pointerId));
    map.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && hover(event, -1, map));
    map.addEventListener("click", (event) => travelled <= 6 && pick(event, placeUnder(map, event), map));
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
  return { zoom, outline };
}

function pointIn(svg, event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
}
