// Makes a site's upload form take dropped files and folders, and show its progress.

import { filesDropped, filesPicked, tarOf } from "./folder.js";

/** @typedef {import("./folder.js").Entry} Entry */

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 */
function find(selector, type) {
  const element = document.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`the page has no ${selector}`);
  return element;
}

const form = find("#upload", HTMLFormElement);
const filePicker = find("#file", HTMLInputElement);
const folderPicker = find("#folder", HTMLInputElement);
const progress = find("#upload progress", HTMLProgressElement);
const status = find("#upload-status", HTMLElement);
const failure = find("#upload-error", HTMLElement);
const hint = status.textContent;
const limits = { megabytes: Number(form.dataset.maxMb), files: Number(form.dataset.maxFiles) };

/** @param {() => Promise<Entry[]>} collect */
async function deploy(collect) {
  if (form.classList.contains("busy")) return;
  setBusy(true);
  try {
    const body = formData(await collect());
    location.assign(await send(body));
  } catch (error) {
    setBusy(false);
    find("#upload-error span", HTMLElement).textContent = error instanceof Error ? error.message : String(error);
    failure.hidden = false;
  }
}

/** @param {boolean} isBusy */
function setBusy(isBusy) {
  form.classList.toggle("busy", isBusy);
  for (const button of form.querySelectorAll("button")) button.disabled = isBusy;
  progress.hidden = !isBusy;
  progress.removeAttribute("value");
  status.textContent = isBusy ? "Reading the files…" : hint;
  failure.hidden = true;
  // Otherwise, choosing the same file again would fire no `change` event.
  if (!isBusy) filePicker.value = folderPicker.value = "";
}

/**
 * A single file is sent as it is. Anything else is sent as a tar archive.
 * @param {Entry[]} entries
 */
function formData(entries) {
  if (entries.length === 0) throw new Error("There are no files in that folder.");
  if (entries.length > limits.files) throw new Error(`There are more than ${limits.files} files, the limit (server.max_files).`);
  const isSingleFile = entries.length === 1 && !entries[0].isFromFolder;
  const file = isSingleFile ? entries[0].file : new File(tarOf(entries), "site.tar");
  // Check here, because a browser sends the whole body before it reports the server's error.
  if (file.size > limits.megabytes * 2 ** 20) throw new Error(`This is larger than ${limits.megabytes} MB, the limit (server.max_upload_mb).`);

  const body = new FormData(form);
  body.delete("file");
  if (!isSingleFile) body.append("strip", "false");
  body.append("file", file);
  return body;
}

/**
 * Returns the URL of the page that shows the result. Uses XMLHttpRequest, because `fetch` reports no upload progress.
 * @param {FormData} body
 * @returns {Promise<string>}
 */
function send(body) {
  const request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
  status.textContent = "Uploading…";
  request.upload.onprogress = (event) => (progress.value = event.loaded / (event.total || 1));
  request.upload.onload = () => {
    progress.removeAttribute("value");
    status.textContent = "Unpacking…";
  };
  return new Promise((resolve, reject) => {
    request.onerror = () => reject(new Error("The connection broke off, or a file changed while it was sent. Reload to see what is live."));
    request.onload = () => {
      if (request.status === 200) resolve(request.response.location);
      else reject(new Error(request.response?.error ?? `The server answered ${request.status}.`));
    };
    request.open("POST", form.action);
    request.setRequestHeader("Accept", "application/json");
    request.send(body);
  });
}

for (const part of form.querySelectorAll(".with-script, .without-script")) part.toggleAttribute("hidden");
find("#choose-file", HTMLElement).addEventListener("click", () => filePicker.click());
find("#choose-folder", HTMLElement).addEventListener("click", () => folderPicker.click());
for (const picker of [filePicker, folderPicker]) {
  picker.addEventListener("change", () => picker.value && deploy(async () => filesPicked(picker)));
}

// Pressing Enter in the message field must not submit the form, which has no file yet.
form.noValidate = true;
form.addEventListener("submit", (event) => event.preventDefault());

// Ignore a drop outside the form. By default, the browser would navigate to the file.
for (const type of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
  document.addEventListener(type, (event) => {
    const dropped = event.dataTransfer;
    if (!dropped?.types.includes("Files")) return;
    event.preventDefault();
    const isOnForm = event.target instanceof Node && form.contains(event.target);
    dropped.dropEffect = isOnForm ? "copy" : "none";
    form.classList.toggle("ready", isOnForm && type === "dragover");
    if (isOnForm && type === "drop") deploy(() => filesDropped(dropped, limits.files));
  });
}

// "Back" may restore the page from the back/forward cache, in the middle of an upload.
addEventListener("pageshow", (event) => event.persisted && setBusy(false));
