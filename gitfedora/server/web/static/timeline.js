// Tells the server the visitor's zone, and moves through time without a page load. The page works without it, in UTC.
"use strict";
const root = document.documentElement;
root.classList.add("scripted");

function tellZone() {
  const cookie = `zone=${encodeURIComponent(Intl.DateTimeFormat().resolvedOptions().timeZone)}`;
  const isTold = () => document.cookie.split("; ").includes(cookie);
  if (isTold()) return;
  document.cookie = `${cookie}; path=${root.dataset.prefix}/; max-age=31536000; samesite=lax`;
  // An error may be the answer to a form, which loading again would send twice.
  if (isTold() && cookie !== `zone=${encodeURIComponent(root.dataset.zone)}` && !document.title.startsWith("Error")) {
    location.reload();
  }
}

const byId = (id, page = document) => page.getElementById(id);
let wanted = null;
let isLoading = false;
let isDragging = false;

// One request at a time, and always for the latest wish, so that the preview keeps up with a drag.
async function show(url) {
  wanted = url;
  if (isLoading) return;
  isLoading = true;
  while (wanted) {
    [url, wanted] = [wanted, null];
    try {
      const response = await fetch(url, { headers: { Accept: "text/html" } });
      if (!response.ok) throw new Error(response.statusText);
      swapIn(new DOMParser().parseFromString(await response.text(), "text/html"));
    } catch {
      location.assign(url);
      return;
    }
  }
  isLoading = false;
}

function swapIn(page) {
  const wasInList = byId("history").contains(document.activeElement);
  for (const region of document.querySelectorAll("[data-swap]")) {
    region.replaceChildren(...byId(region.id, page).childNodes);
  }
  document.title = page.title;
  if (!byId("track")) return;
  byId("slider").setAttribute("aria-valuetext", byId("slider", page).getAttribute("aria-valuetext"));
  if (!wanted && !isDragging) {
    byId("slider").max = byId("slider", page).max;
    byId("slider").value = byId("slider", page).getAttribute("value");
    byId("thumb").setAttribute("cx", byId("thumb", page).getAttribute("cx"));
  }
  history.replaceState(null, "", byId("track", page).dataset.url);
  revealChosen();
  if (wasInList) document.querySelector("#versions [aria-current] a").focus({ preventScroll: true });
}

function revealChosen() {
  const [list, row] = [byId("history"), document.querySelector("#versions [aria-current]")];
  if (!row) return;
  const [outer, inner] = [list, row].map((element) => element.getBoundingClientRect());
  if (inner.top < outer.top + 32 || inner.bottom > outer.bottom) list.scrollTop += inner.top - outer.top - outer.height / 3;
}

function showSlidersVersion() {
  show(`${byId("track").action}?${new URLSearchParams(new FormData(byId("track")))}`);
}

function dragTo({ clientX }) {
  const { left, width } = byId("marks").getBoundingClientRect();
  const distance = (mark) => Math.abs(mark.dataset.percent - ((clientX - left) / width) * 100);
  const marks = [...document.querySelectorAll("#marks [data-number]")];
  const nearest = marks.reduce((best, mark) => (distance(mark) < distance(best) ? mark : best));
  byId("thumb").setAttribute("cx", `${nearest.dataset.percent}%`);
  if (byId("slider").value === nearest.dataset.number) return;
  byId("slider").value = nearest.dataset.number;
  showSlidersVersion();
}

function hideCrowdedTexts() {
  for (const kind of [".labelled", ".tick"]) {
    let edge = Infinity;
    for (const text of [...document.querySelectorAll(`#marks ${kind} text`)].reverse()) {
      const { left, right } = text.getBoundingClientRect();
      if (!text.classList.toggle("crowded", right > edge - 8)) edge = left;
    }
  }
}

tellZone();
addEventListener("resize", hideCrowdedTexts);
document.addEventListener("DOMContentLoaded", () => {
  if (!byId("track")) return;
  revealChosen();
  hideCrowdedTexts();
  byId("slider").addEventListener("input", showSlidersVersion);
  const marks = byId("marks");
  marks.addEventListener("pointerdown", (event) => {
    event.preventDefault();
    isDragging = true;
    marks.setPointerCapture(event.pointerId);
    byId("slider").focus({ preventScroll: true });
    dragTo(event);
  });
  marks.addEventListener("pointermove", (event) => isDragging && dragTo(event));
  marks.addEventListener("lostpointercapture", () => (isDragging = false));
});

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-go]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  show(link.href);
});
