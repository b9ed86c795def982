// Keeps the typed inputs in the page's address, explains percentages, and sends an upload.
// It runs before Shiny starts, so the values of a link reach the server, and are checked there,
// as typed ones are.
(() => {
  // Nothing that comes from an upload, not even a column's name, goes into a link. A reload must
  // not lose a filter in silence, though, so those choices stay in this tab's history.
  const all = [...document.querySelectorAll(".form input:not([type=file]), .form select")];
  const ofUpload = all.filter((control) => control.closest(".of-upload"));
  const controls = all.filter((control) => !ofUpload.includes(control));
  const isTickable = (control) => ["radio", "checkbox"].includes(control.type);
  const keyOf = (control) => control.name || control.id;
  const defaults = new Map(all.map((control) => [control, control.value]));
  const isChanged = (control) =>
    isTickable(control)
      ? control.checked && !control.defaultChecked
      : control.value !== defaults.get(control);

  function restore(control, value) {
    if (isTickable(control)) {
      if (control.value === value) control.checked = true;
    } else if (!control.options || [...control.options].some((option) => option.value === value)) {
      control.value = value;
    }
    // A folded value changes the answer too, so it must be seen.
    if (isChanged(control)) control.closest("details")?.setAttribute("open", "");
  }

  const link = new URLSearchParams(location.search);
  for (const control of controls) {
    if (link.has(keyOf(control))) restore(control, link.get(keyOf(control)));
  }
  const kept = { ...history.state };
  for (const control of ofUpload.filter((each) => kept[each.id])) {
    const value = kept[control.id];
    restore(control, value);
    // A picker gets its options only once the file has been chosen again.
    new MutationObserver(() => restore(control, value)).observe(control, { childList: true });
  }
  if (link.get("tab") === "Decide") {
    $(() => bootstrap.Tab.getOrCreateInstance($(".nav-link[data-value=Decide]")[0]).show());
  }

  function remember() {
    const changed = controls.filter(isChanged);
    const query = new URLSearchParams(changed.map((control) => [keyOf(control), control.value]));
    if (document.querySelector(".nav-link.active[data-value=Decide]")) query.set("tab", "Decide");
    for (const control of ofUpload) if (control.options?.length !== 0) kept[control.id] = control.value;
    history.replaceState(kept, "", `${location.pathname}?${query}`.replace(/\?$/, ""));
  }
  $(document).on("input change shown.bs.tab", remember);

  // A share typed into a box of percent is valid, and a hundred times too small.
  for (const note of document.querySelectorAll(".reading")) {
    const box = note.parentElement.querySelector("input");
    const explain = () => {
      const [number, meant] = [Number(box.value), Number((100 * box.value).toPrecision(12))];
      const isSmall = number !== 0 && Math.abs(number) < 1;
      note.textContent = isSmall ? `This means ${number}%. For ${meant}%, type ${meant}.` : "";
    };
    box.addEventListener("input", explain);
    explain();
  }

  // The server gets the file's bytes and never a path. One byte too many lets it refuse in words.
  const upload = document.getElementById("upload");
  upload.addEventListener("click", () => {
    upload.value = ""; // or choosing the same file again, once corrected, would be no change
    Shiny.setInputValue("upload", null);
  });
  upload.addEventListener("change", () => {
    const [file] = upload.files;
    if (!file) return;
    const reader = new FileReader();
    reader.onloadend = () => {
      const content = reader.result?.split(",").pop() ?? null;
      Shiny.setInputValue("upload", { name: file.name, content: file.size ? content : "" });
    };
    reader.readAsDataURL(file.slice(0, Number(upload.dataset.mostBytes) + 1));
  });
})();
