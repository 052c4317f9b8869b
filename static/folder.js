// Builds a tar archive from dropped or picked files. The archive only refers to the files, so they are not read into memory.

/** @typedef {{path: string, file: File, isFromFolder: boolean}} Entry */

// These can be huge. The server leaves out other junk files and secrets, with a warning.
const SKIPPED = ["node_modules", ".git"];
const BLOCK = 512;
const encoder = new TextEncoder();

/**
 * A picked folder is the site's root, so its name is removed from the paths.
 * @param {HTMLInputElement} picker
 * @returns {Entry[]}
 */
export function filesPicked(picker) {
  return [...(picker.files ?? [])].flatMap((file) => {
    const parts = file.webkitRelativePath.split("/").slice(1);
    if (parts.some((part) => SKIPPED.includes(part))) return [];
    return { path: parts.join("/") || file.name, file, isFromFolder: parts.length > 0 };
  });
}

/**
 * A single dropped folder is the site's root. Several dropped items go into the root. Stops after more than `limit` files.
 * @param {DataTransfer} dropped
 * @param {number} limit
 */
export async function filesDropped(dropped, limit) {
  // These can be read only until the first `await`.
  const roots = [...dropped.items].flatMap((item) => item.webkitGetAsEntry() ?? []);
  const isFromFolder = roots.some((root) => root.isDirectory);
  if (!isFromFolder) return [...dropped.files].map((file) => ({ path: file.name, file, isFromFolder }));

  /** @type {Entry[]} */
  const entries = [];
  /** @type {(items: FileSystemEntry[], prefix: string) => Promise<void>} */
  const walk = async (items, prefix) => {
    for (const item of items) {
      if (SKIPPED.includes(item.name) || entries.length > limit) continue;
      const path = prefix + item.name;
      if (item.isDirectory) await walk(await childrenOf(item), `${path}/`);
      else entries.push({ path, file: await fileOf(item), isFromFolder });
    }
  };
  await walk(roots.length === 1 ? await childrenOf(roots[0]) : roots, "");
  return entries;
}

/**
 * The parts of the archive. Each name goes in a pax header, which allows any length and any Unicode.
 * @param {Entry[]} entries
 * @returns {BlobPart[]}
 */
export function tarOf(entries) {
  const members = entries.flatMap(({ path, file }) => {
    const record = paxRecord("path", path);
    return [header("x", record.length), record, padding(record.length), header("0", file.size), file, padding(file.size)];
  });
  return [...members, new Uint8Array(2 * BLOCK)];
}

/** @param {FileSystemEntry} folder */
async function childrenOf(folder) {
  const reader = /** @type {FileSystemDirectoryEntry} */ (folder).createReader();
  /** @type {FileSystemEntry[]} */
  const children = [];
  // `readEntries` returns about a hundred entries at a time.
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (batch.length === 0) return children;
    children.push(...batch);
  }
}

/**
 * @param {FileSystemEntry} entry
 * @returns {Promise<File>}
 */
function fileOf(entry) {
  return new Promise((resolve, reject) => {
    /** @type {FileSystemFileEntry} */ (entry).file(resolve, () => reject(new Error(`${entry.fullPath} cannot be read.`)));
  });
}

/**
 * A record starts with its own length, which includes the digits of that length.
 * @param {string} key
 * @param {string} value
 */
function paxRecord(key, value) {
  const rest = ` ${key}=${value}\n`;
  const bytes = encoder.encode(rest).length;
  return encoder.encode(bytes + String(bytes + String(bytes).length).length + rest);
}

/**
 * @param {"0" | "x"} type A file, or the pax header of the next one.
 * @param {number} size
 */
function header(type, size) {
  const block = new Uint8Array(BLOCK);
  /** @type {(offset: number, text: string) => void} */
  const put = (offset, text) => block.set(encoder.encode(text), offset);
  const [name, mode, length, time, checksum, kind, magic] = [0, 100, 124, 136, 148, 156, 257];
  put(name, "file");
  put(mode, "0000644");
  put(length, size.toString(8).padStart(11, "0"));
  put(time, "00000000000");
  put(checksum, " ".repeat(8));
  put(kind, type);
  put(magic, "ustar\u000000");
  put(checksum, `${block.reduce((sum, byte) => sum + byte).toString(8).padStart(6, "0")}\0`);
  return block;
}

/** @param {number} size */
function padding(size) {
  return new Uint8Array((BLOCK - (size % BLOCK)) % BLOCK);
}
