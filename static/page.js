// Progressive enhancements for all pages. Every page also works without this script.

/** @param {HTMLElement} block A `.code` block, which gets a button that copies its text. */
function addCopyButton(block) {
  const button = Object.assign(document.createElement("button"), { type: "button", className: "small", textContent: "Copy" });
  button.setAttribute("aria-live", "polite");
  button.addEventListener("click", async () => {
    const text = block.querySelector("pre") ?? block;
    try {
      await navigator.clipboard.writeText(text.textContent.trimEnd());
      button.textContent = "Copied";
    } catch {
      // The clipboard API is not available over plain HTTP.
      getSelection()?.selectAllChildren(text);
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 2000);
  });
  block.append(button);
}

for (const block of document.querySelectorAll("div.code")) {
  if (block instanceof HTMLElement) addCopyButton(block);
}

// The server renders times in UTC. Show them in the reader's time zone.
for (const time of document.querySelectorAll("time")) {
  const date = new Date(time.dateTime);
  if (time.title) time.title = date.toLocaleString(undefined, { dateStyle: "full", timeStyle: "long" });
  if ("exact" in time.dataset) time.textContent = date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
}

// Remove the flash message from the URL, so that a reload does not show it again.
const address = new URL(location.href);
if (address.searchParams.has("done")) {
  address.searchParams.delete("done");
  history.replaceState(null, "", address);
}

// On a phone, the current section or tab may be scrolled out of view.
for (const link of document.querySelectorAll(":is(.top, .tabs) [aria-current]")) {
  link.parentElement?.scrollTo({ left: link.getBoundingClientRect().right - innerWidth + 96 });
}
