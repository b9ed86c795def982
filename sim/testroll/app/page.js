// Keeps the typed inputs in the page's address, and sends an upload. It runs before Shiny starts,
// so the values of a link reach the server as typed ones do, and are checked as they are.
(() => {
  // Nothing that comes from an upload, not even a column's name, goes into a link.
  const controls = [...document.querySelectorAll(".form input, .form select")].filter(
    (control) => !control.closest(".of-upload"),
  );
  const isTickable = (control) => ["radio", "checkbox"].includes(control.type);
  const keyOf = (control) => control.name || control.id;
  const defaults = new Map(controls.map((control) => [control, control.value]));
  const isChanged = (control) =>
    isTickable(control)
      ? control.checked && !control.defaultChecked
      : control.value !== defaults.get(control);
  const changed = () => controls.filter(isChanged);

  const link = new URLSearchParams(location.search);
  for (const control of controls.filter((each) => link.has(keyOf(each)))) {
    const value = link.get(keyOf(control));
    if (isTickable(control)) {
      if (control.value === value) control.checked = true;
    } else if (!control.options || [...control.options].some((option) => option.value === value)) {
      control.value = value;
    }
  }
  // A folded value changes the answer too, so it must be seen.
  for (const control of changed()) control.closest("details")?.setAttribute("open", "");
  if (link.get("tab") === "Decide") {
    $(() => bootstrap.Tab.getOrCreateInstance($(".nav-link[data-value=Decide]")[0]).show());
  }

  function remember() {
    const query = new URLSearchParams(changed().map((control) => [keyOf(control), control.value]));
    if (document.querySelector(".nav-link.active[data-value=Decide]")) query.set("tab", "Decide");
    history.replaceState(null, "", `${location.pathname}?${query}`.replace(/\?$/, ""));
  }
  $(document).on("input change shown.bs.tab", remember);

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
