//! The running gateway, and what any test of whole programs needs.

#![allow(dead_code, reason = "each test program uses a part")]

use std::collections::hash_map::RandomState;
use std::fs::File;
use std::hash::BuildHasher;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{LazyLock, mpsc};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::{NamedTempFile, TempDir};

/// Long enough for a loaded machine. Only a test that fails waits for all of it.
pub const WAIT_LIMIT: Duration = Duration::from_secs(20);

/// What [`Gateway::fetch`] shows to a status page, which may ask for it.
pub const TOKEN: &str = "0123456789abcdef-right";

/// The program, kept to a folder: its default control socket is there too.
pub fn program(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tetra-isdn"));
    confine(&mut command, folder);
    command
}

fn confine(command: &mut Command, folder: &Path) {
    command.current_dir(folder).env("RUNTIME_DIRECTORY", folder.join("run")).stdin(Stdio::null());
    command.env_remove("RUST_LOG").env_remove("NOTIFY_SOCKET").env_remove("WATCHDOG_PID");
}

/// What a command prints if it succeeds, or else its error.
pub fn outcome(command: &mut Command) -> Result<String, String> {
    let Output { status, stdout, stderr } = command.output().expect("the program is installed");
    let text = |octets| String::from_utf8(octets).unwrap();
    if status.success() { Ok(text(stdout)) } else { Err(text(stderr)) }
}

/// Waits for a TCP port on loopback to open.
pub fn connect(port: u16) -> TcpStream {
    let stream = until("a port to open", || TcpStream::connect(("127.0.0.1", port)).ok());
    stream.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

/// Free for TCP and UDP, and below the range that the kernel hands out by itself. It is even, and
/// the next three are given to no other test of this process.
pub fn free_port() -> u16 {
    static NEXT: LazyLock<AtomicU16> =
        LazyLock::new(|| AtomicU16::new((RandomState::new().hash_one(0) % 5000) as u16));
    loop {
        let port = 10_000 + NEXT.fetch_add(1, Ordering::Relaxed) % 5000 * 4;
        let address = ("127.0.0.1", port);
        if UdpSocket::bind(address).is_ok() && TcpListener::bind(address).is_ok() {
            return port;
        }
    }
}

/// Asks `probe` until it has an answer.
#[track_caller]
pub fn until<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let end = Instant::now() + WAIT_LIMIT;
    loop {
        if let Some(answer) = probe() {
            return answer;
        }
        assert!(Instant::now() < end, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Compiles a C file of this repository, and returns where the result is.
pub fn compile(source: &str, options: &[&str]) -> PathBuf {
    let source = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(source);
    let result = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(source.file_stem().unwrap());
    // Renamed when it is whole, since another test program may be running the last one.
    let draft = result.with_extension(std::process::id().to_string());
    let built = Command::new("cc").arg(&source).arg("-o").arg(&draft).args(options).status();
    assert!(built.is_ok_and(|status| status.success()), "cannot compile {}", source.display());
    std::fs::rename(draft, &result).unwrap();
    result
}

/// JSON objects from another program, which a test takes in any order.
pub struct Inbox {
    arriving: mpsc::Receiver<Value>,
    unclaimed: Vec<Value>,
}

impl Inbox {
    pub fn new(mut objects: impl Iterator<Item = Value> + Send + 'static) -> Self {
        let (sender, arriving) = mpsc::channel();
        std::thread::spawn(move || objects.try_for_each(|object| sender.send(object).ok()));
        Self { arriving, unclaimed: Vec::new() }
    }

    /// The primitives on an ISDNCC socket. A last one, `closed`, marks the end of the connection.
    pub fn of_primitives(stream: &TcpStream) -> Self {
        stream.set_read_timeout(None).unwrap();
        let lines = BufReader::new(stream.try_clone().unwrap()).lines().map_while(Result::ok);
        let objects = lines.map(|line| serde_json::from_str(&line).unwrap());
        Self::new(objects.chain([json!({ "primitive": "closed" })]))
    }

    /// Takes the first object that has all these fields.
    #[track_caller]
    pub fn want(&mut self, fields: Value) -> Value {
        let fits = |object: &Value| {
            fields.as_object().unwrap().iter().all(|(key, value)| &object[key] == value)
        };
        loop {
            if let Some(place) = self.unclaimed.iter().position(fits) {
                return self.unclaimed.remove(place);
            }
            match self.arriving.recv_timeout(WAIT_LIMIT) {
                Ok(object) => self.unclaimed.push(object),
                Err(_) => panic!("no {fields} among {}", Value::from(&self.unclaimed[..])),
            }
        }
    }
}

/// A program that ends with the test. If the test fails, the program's output is shown.
pub struct Process {
    pub child: Child,
    output: NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self::start_with(command, NamedTempFile::new().unwrap(), |_| {})
    }

    /// `prepare` may send the output elsewhere.
    fn start_with(
        command: &mut Command,
        output: NamedTempFile,
        prepare: impl FnOnce(&mut Command),
    ) -> Self {
        let file = || File::options().append(true).open(&output).unwrap();
        prepare(command.stdin(Stdio::null()).stdout(file()).stderr(file()));
        let child = command.spawn();
        Self { child: child.unwrap_or_else(|error| panic!("{command:?}: {error}")), output }
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.output).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        until("a program to end", || self.child.try_wait().unwrap())
    }

    /// Sends a signal, such as `TERM`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("{:.20000}", self.output());
        }
    }
}

/// `tetra-isdn run`. Its own number is 30555000, and 30555100 to 30555199 are SSI 1100 to 1199.
pub struct Gateway {
    pub process: Process,
    pub status_port: u16,
    /// Its working folder, with `gateway.toml` and `log`.
    pub folder: TempDir,
}

impl Gateway {
    /// `sections` has at least `[core]` and a `[[line]]`. Returns when the first line is up.
    pub fn start(sections: &str) -> Self {
        Self::start_as(Command::new(env!("CARGO_BIN_EXE_tetra-isdn")), sections)
    }

    /// The same, with a `command` for the program that has an environment of its own.
    pub fn start_as(command: Command, sections: &str) -> Self {
        let own = "[gateway]\nnumber = '30555000'\nmcc = 262\nmnc = 1001\ncountry = 'de'";
        let gateway = Self::launch(command, "", &format!("{own}\n{sections}"), |_, _| {});
        gateway.until("the line", |status| status["lines"][0]["up"] == true);
        gateway
    }

    /// Returns at once. `status` has more keys for `[status]`. `prepare` gets the finished command
    /// and its folder.
    pub fn launch(
        mut command: Command,
        status: &str,
        sections: &str,
        prepare: impl FnOnce(&mut Command, &Path),
    ) -> Self {
        let (folder, status_port) = (tempfile::tempdir().unwrap(), free_port());
        let config = format!(
            "[[ddi]]\nfirst_number = '30555100'\nfirst_ssi = 1100\ncount = 100\n\
             [status]\nlisten = '127.0.0.1:{status_port}'\n{status}\n{sections}\n"
        );
        std::fs::write(folder.path().join("gateway.toml"), config).unwrap();
        confine(command.args(["run", "--config", "gateway.toml"]), folder.path());
        let log =
            tempfile::Builder::new().prefix("log").rand_bytes(0).tempfile_in(&folder).unwrap();
        let process = Process::start_with(&mut command, log, |it| prepare(it, folder.path()));
        Self { process, status_port, folder }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Waits for a file to hold `part`, and returns all of it.
    #[track_caller]
    pub fn until_in(&self, name: &str, part: &str) -> String {
        until(part, || Some(self.read(name)).filter(|text| text.contains(part)))
    }

    pub fn ctl(&self, arguments: &str) -> Result<String, String> {
        outcome(program(self.folder.path()).arg("ctl").args(arguments.split(' ')))
    }

    /// Waits until the log has had this text so many times.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str, times: usize) {
        until(text, || (self.process.output().matches(text).count() >= times).then_some(()));
    }

    /// The status server's whole response, or as much as came before the connection ended.
    pub fn http(&self, path: &str, headers: &str) -> String {
        let (mut stream, mut response) = (connect(self.status_port), Vec::new());
        _ = stream.write_all(format!("GET {path} HTTP/1.0\r\n{headers}\r\n").as_bytes());
        _ = stream.read_to_end(&mut response);
        String::from_utf8_lossy(&response).into_owned()
    }

    /// The status code and the body of a page.
    pub fn fetch(&self, path: &str) -> Option<(u16, String)> {
        let response = self.http(path, &format!("Authorization: Bearer {TOKEN}\r\n"));
        Some((response.get(9..12)?.parse().ok()?, response.split_once("\r\n\r\n")?.1.to_owned()))
    }

    /// The body of a page.
    pub fn get(&self, path: &str) -> Option<String> {
        Some(self.fetch(path)?.1)
    }

    /// Waits for a status that `holds`.
    #[track_caller]
    pub fn until(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        until(what, || self.status().filter(&holds))
    }

    pub fn status(&self) -> Option<Value> {
        serde_json::from_str(&self.get("/api/status")?).ok()
    }

    #[track_caller]
    pub fn assert_idle(&self) {
        self.until("every call and B channel to be free", |status| {
            status["calls"] == json!([]) && status["lines"][0]["busy_channels"] == 0
        });
    }
}
