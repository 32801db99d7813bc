// The two things that only the browser can do for the panel: scroll to it, and refuse an upload that Jupyter
// would drop. Jupyter supplies `element`, this script's place in the cell's output, and pvlab `limitInMB`.

function guardUploads(panel) {
  const message = document.createElement("p");
  message.style.cssText = "margin: 0 2px; color: #D55E00; font-weight: bold";

  function refuseIfTooLarge(event) {
    const sizeInMB = [...event.target.files].reduce((sum, file) => sum + file.size, 0) / 1e6;
    if (sizeInMB <= limitInMB) return;
    event.stopImmediatePropagation(); // The widget never sends the files, and so stays usable.
    message.textContent =
      `This upload has ${sizeInMB.toFixed(1)} MB, and the limit is ${limitInMB} MB. ` +
      "Put the files in JupyterLab's file browser, and open them by path.";
    panel.prepend(message);
  }

  // The upload button clicks a file input that is in no document. That click is our only way to reach it.
  function watchFileInput(event) {
    message.remove();
    if (!event.target.closest(".widget-upload")) return;
    HTMLInputElement.prototype.click = function () {
      this.addEventListener("change", refuseIfTooLarge, { capture: true });
      HTMLElement.prototype.click.call(this);
    };
    setTimeout(() => delete HTMLInputElement.prototype.click);
  }

  panel.addEventListener("click", watchFileInput, { capture: true });
}

// The widgets are drawn some time after this script has run. Outside JupyterLab nothing is done.
function whenDrawn(triesLeft) {
  const panel = element.closest(".jp-OutputArea")?.querySelector(".pvlab-panel:has(.widget-tab .widget-html)");
  if (panel) {
    guardUploads(panel);
    panel.scrollIntoView();
  } else if (triesLeft > 0) {
    setTimeout(whenDrawn, 500, triesLeft - 1);
  }
}

whenDrawn(240);
