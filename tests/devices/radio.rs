//! A scripted radio on a pseudo-terminal. It echoes every command and answers `OK`.

use std::io::{Read, Write};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use tokio_serial::{FlowControl, SerialPort, SerialStream};

use crate::program::WAIT_LIMIT;

/// A command, and how the port was set when it came.
type Received = (String, FlowControl);

pub struct Radio {
    folder: TempDir,
    /// Lines to say, and the commands that came.
    cable: Option<(Sender<String>, Receiver<Received>)>,
    /// Only because a port must be registered with one.
    runtime: Runtime,
}

impl Radio {
    pub fn unplugged() -> Self {
        let runtime = Builder::new_current_thread().enable_io().build().unwrap();
        Self { folder: tempfile::tempdir().unwrap(), cable: None, runtime }
    }

    /// The gateway's `[core]`.
    pub fn core(&self, keys: &str) -> String {
        format!("[core]\nkind = 'pei'\nport = '{}'\n{keys}", self.port().display())
    }

    fn port(&self) -> PathBuf {
        self.folder.path().join("radio")
    }

    pub fn plug_in(&mut self) {
        let _inside = self.runtime.enter();
        let (own_end, port) = SerialStream::pair().unwrap();
        std::os::unix::fs::symlink(port.name().unwrap(), self.port()).unwrap();
        let ((lines, to_say), (came, commands)) = (mpsc::channel(), mpsc::channel());
        std::thread::spawn(move || serve(own_end, &to_say, &came));
        self.cable = Some((lines, commands));
    }

    pub fn unplug(&mut self) {
        std::fs::remove_file(self.port()).unwrap();
        self.cable = None;
    }

    pub fn say(&self, line: &str) {
        self.cable.as_ref().unwrap().0.send(line.to_owned()).unwrap();
    }

    /// Waits for these commands in this order, among any others.
    #[track_caller]
    pub fn want(&self, commands: &[&str]) {
        let (came, end) = (&self.cable.as_ref().unwrap().1, Instant::now() + WAIT_LIMIT);
        let next = || came.recv_timeout(end.saturating_duration_since(Instant::now())).ok();
        for wanted in commands {
            assert!(std::iter::from_fn(next).any(|(command, _)| command == *wanted), "no {wanted}");
        }
    }

    /// The port's flow control when the next command comes.
    pub fn flow_control(&self) -> FlowControl {
        self.cable.as_ref().unwrap().1.recv_timeout(WAIT_LIMIT).unwrap().1
    }
}

fn serve(mut port: SerialStream, to_say: &Receiver<String>, came: &Sender<Received>) {
    let mut command = String::new();
    loop {
        match to_say.recv_timeout(Duration::from_millis(5)) {
            Ok(line) => port.write_all(format!("\r\n{line}\r\n").as_bytes()).unwrap(),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        let mut octet = [0];
        while let Ok(1) = port.read(&mut octet) {
            if octet != *b"\r" {
                command.push(octet[0].into());
                continue;
            }
            _ = port.write_all(format!("{command}\r\r\n+CREG: 1,5\r\n\r\nOK\r\n").as_bytes());
            _ = came.send((std::mem::take(&mut command), port.flow_control().unwrap()));
        }
    }
}
