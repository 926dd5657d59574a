// Moves through time without a page load, so that the slider keeps the keyboard. Without this, its button submits.
"use strict";
document.documentElement.classList.add("scripted");

let pending = null;

async function show(url) {
  pending?.abort();
  pending = new AbortController();
  let page;
  try {
    const response = await fetch(url, { headers: { Accept: "text/html" }, signal: pending.signal });
    if (!response.ok) throw new Error(response.statusText);
    page = new DOMParser().parseFromString(await response.text(), "text/html");
  } catch (error) {
    if (error.name !== "AbortError") location.assign(url);
    return;
  }
  for (const region of document.querySelectorAll("[data-swap]")) {
    region.replaceChildren(...page.getElementById(region.id).childNodes);
  }
  const [slider, fresh] = [document, page].map((source) => source.getElementById("slider"));
  for (const name of ["min", "max", "aria-valuetext"]) slider.setAttribute(name, fresh.getAttribute(name));
  slider.value = fresh.getAttribute("value");
  history.replaceState(null, "", url);
}

document.addEventListener("input", ({ target }) => {
  if (target.id !== "slider") return;
  pending?.abort();
  const mark = document.querySelector(`#marks [data-number="${target.value}"]`);
  document.getElementById("when").textContent = mark.title;
  target.setAttribute("aria-valuetext", mark.title);
});

document.addEventListener("change", ({ target }) => {
  if (target.id !== "slider") return;
  const mark = document.querySelector(`#marks [data-number="${target.value}"]`);
  show(mark.dataset.url);
});
