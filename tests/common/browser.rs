//! Headless Chromium, driven over its DevTools pipe, so that keys and clicks are real input events.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::program::{Inbox, until};

pub struct Browser {
    child: Child,
    replies: Inbox,
    last_id: u64,
    session: Value,
    _profile: TempDir,
}

impl Browser {
    /// Returns when the page at `url` has loaded.
    pub fn open(url: &str) -> Self {
        let profile = tempfile::tempdir().unwrap();
        let mut command = Command::new("sh");
        // It reads commands from descriptor 3 and writes replies to 4.
        command.args(["-c", r#"exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#, "sh"]);
        command.args(["--headless", "--remote-debugging-pipe", "--no-sandbox", "--disable-gpu"]);
        command.args(["--disable-background-networking", "--disable-component-update"]);
        command.args(["--mute-audio", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]);
        command.arg(format!("--user-data-dir={}", profile.path().display())).arg("about:blank");
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap()).split(0).map_while(Result::ok);
        let replies = Inbox::new(replies.map(|reply| serde_json::from_slice(&reply).unwrap()));
        let mut browser =
            Self { child, replies, last_id: 0, session: Value::Null, _profile: profile };

        let mut target = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        target["flatten"] = true.into();
        browser.session = browser.call("Target.attachToTarget", target)["sessionId"].take();
        browser.call("Page.enable", json!({}));
        browser.resize(1440, 900);
        browser.call("Page.navigate", json!({ "url": url }));
        browser.until("location.href != 'about:blank' && document.readyState == 'complete'");
        browser
    }

    #[track_caller]
    fn call(&mut self, method: &str, params: Value) -> Value {
        self.last_id += 1;
        let mut request = json!({ "id": self.last_id, "method": method, "params": params });
        if !self.session.is_null() {
            request["sessionId"] = self.session.clone();
        }
        self.child.stdin.as_ref().unwrap().write_all(format!("{request}\0").as_bytes()).unwrap();
        let mut reply = self.replies.want(json!({ "id": self.last_id }));
        let is_ok = reply["error"].is_null() && reply["result"]["exceptionDetails"].is_null();
        assert!(is_ok, "{request} gave {reply}");
        reply["result"].take()
    }

    /// The value of a JavaScript expression, in which `$` and `$$` select elements.
    #[track_caller]
    pub fn eval(&mut self, expression: &str) -> Value {
        let params = json!({
            "expression": expression, "returnByValue": true, "includeCommandLineAPI": true,
        });
        self.call("Runtime.evaluate", params)["result"]["value"].take()
    }

    /// The text that the user sees in the first element of `selector`.
    #[track_caller]
    pub fn text(&mut self, selector: &str) -> String {
        self.eval(&format!("$({selector:?}).innerText")).as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub fn assert(&mut self, condition: &str) {
        assert_eq!(self.eval(condition), true, "{condition}");
    }

    #[track_caller]
    pub fn until(&mut self, condition: &str) {
        until(condition, || (self.eval(condition) == true).then_some(()));
    }

    pub fn resize(&mut self, width: u32, height: u32) {
        let metrics =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.call("Emulation.setDeviceMetricsOverride", metrics);
    }

    /// Presses and releases a key, such as `Tab` or `Shift+Tab`.
    pub fn press(&mut self, name: &str) {
        let (key, modifiers) = name.strip_prefix("Shift+").map_or((name, 0), |key| (key, 8));
        let (code, text) = match key {
            "Tab" => (9, ""),
            "Enter" => (13, "\r"),
            " " => (32, " "),
            "End" => (35, ""),
            "Home" => (36, ""),
            "ArrowLeft" => (37, ""),
            "ArrowUp" => (38, ""),
            "ArrowRight" => (39, ""),
            "ArrowDown" => (40, ""),
            character => (0, character),
        };
        for kind in ["keyDown", "keyUp"] {
            let event = json!({
                "type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text,
                "modifiers": modifiers,
            });
            self.call("Input.dispatchKeyEvent", event);
        }
    }

    /// Clicks in the middle of the element that an expression gives.
    pub fn click(&mut self, element: &str) {
        self.drag(element, 0.5, 0.5);
    }

    /// Drags across an element, between two fractions of its width.
    pub fn drag(&mut self, element: &str, from: f64, to: f64) {
        let rect = self.eval(&format!("{element}.getBoundingClientRect().toJSON()"));
        let [x, y, width, height] =
            ["x", "y", "width", "height"].map(|key| rect[key].as_f64().unwrap());
        for (kind, at) in [("mousePressed", from), ("mouseMoved", to), ("mouseReleased", to)] {
            let event = json!({
                "type": kind, "x": x + at * width, "y": y + height / 2.0, "button": "left",
                "clickCount": 1,
            });
            self.call("Input.dispatchMouseEvent", event);
        }
    }
}

impl Drop for Browser {
    /// Chromium ends, with its helper processes, when its pipe is closed.
    fn drop(&mut self) {
        drop(self.child.stdin.take());
        _ = self.child.wait();
    }
}
