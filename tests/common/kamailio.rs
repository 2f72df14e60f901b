//! Kamailio as a registrar and proxy that asks for a password, by UDP, TCP and TLS.
//!
//! Needs the Debian packages kamailio, kamailio-tls-modules and openssl. The gateway is its user
//! `site`, and gets the calls to every number that nobody has registered.

#![allow(dead_code, reason = "each test program uses a part")]

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::program::{Process, connect, free_port, outcome, until};

/// Of every user.
pub const PASSWORD: &str = "sesame";

pub struct Kamailio {
    port: u16,
    tls_port: u16,
    process: Process,
    folder: TempDir,
}

/// Writes `certificate.pem`, which is for 127.0.0.1 and `localhost`, and `key.pem`.
pub fn make_certificate(folder: &Path) {
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 \
        -subj /CN=localhost -addext subjectAltName=DNS:localhost,IP:127.0.0.1 \
        -addext basicConstraints=critical,CA:FALSE -keyout key.pem -out certificate.pem";
    outcome(Command::new("openssl").args(request.split(' ')).current_dir(folder)).unwrap();
}

impl Kamailio {
    /// With digests by MD5, which is all that baresip and SIPp know.
    pub fn start() -> Self {
        Self::start_with("MD5", 0)
    }

    /// A user agent at `trunk_port` of loopback needs no password, and gets the calls of `site`.
    pub fn start_with(algorithm: &str, trunk_port: u16) -> Self {
        let (folder, port, tls_port) = (tempfile::tempdir().unwrap(), free_port(), free_port());
        make_certificate(folder.path());
        let config = include_str!("kamailio.cfg")
            .replace("@PORT@", &port.to_string())
            .replace("@TLS_PORT@", &tls_port.to_string())
            .replace("@TRUNK_PORT@", &trunk_port.to_string())
            .replace("@FOLDER@", folder.path().to_str().unwrap())
            .replace("@ALGORITHM@", algorithm)
            .replace("@PASSWORD@", PASSWORD);
        std::fs::write(folder.path().join("kamailio.cfg"), config).unwrap();
        Self { process: run(folder.path(), port), port, tls_port, folder }
    }

    /// `protocol` is `udp`, `tcp` or `tls`.
    pub fn port(&self, protocol: &str) -> u16 {
        if protocol == "tls" { self.tls_port } else { self.port }
    }

    pub fn certificate(&self) -> PathBuf {
        self.folder.path().join("certificate.pem")
    }

    /// The keys with which a core or a line registers as `site`.
    pub fn keys(&self, protocol: &str) -> String {
        let trust = format!("tls_ca = '{}'\n", self.certificate().display());
        format!(
            "peer = '127.0.0.1:{}'\nprotocol = '{protocol}'\nregister = true\n\
             login = {{ username = 'site', password = '{PASSWORD}' }}\n{}",
            self.port(protocol),
            if protocol == "tls" { &trust } else { "" },
        )
    }

    /// Waits for a line such as `site is registered`, `site has left` or `site has proved the
    /// password for INVITE over tls`.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        self.wait_for_log_times(text, 1);
    }

    #[track_caller]
    pub fn wait_for_log_times(&self, text: &str, times: usize) {
        until(text, || (self.process.output().matches(text).count() >= times).then_some(()));
    }

    /// Its children would outlive a SIGKILL.
    pub fn stop(&mut self) {
        if self.process.child.try_wait().unwrap().is_none() {
            self.process.signal("TERM");
            _ = self.process.child.wait();
        }
    }

    /// It comes back on the same ports, and has forgotten all registrations.
    pub fn restart(&mut self) {
        self.stop();
        self.process = run(self.folder.path(), self.port);
    }
}

fn run(folder: &Path, port: u16) -> Process {
    let mut command = Command::new("/usr/sbin/kamailio");
    command.args(["-DD", "-E", "-m", "32", "-f"]).arg(folder.join("kamailio.cfg"));
    // It signals its whole process group when it ends.
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    let process = Process::start(command.arg("-Y").arg(folder).arg("-w").arg(folder));
    connect(port);
    process
}

impl Drop for Kamailio {
    fn drop(&mut self) {
        self.stop();
    }
}
