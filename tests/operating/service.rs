//! What the package relies on: `check`, the notifications to systemd, and the manual.

use std::fs;
use std::os::unix::net::UnixDatagram;

use crate::program::WAIT_LIMIT;
use crate::rig::*;

#[test]
fn check_wants_a_token_beyond_loopback() {
    let folder = tempfile::tempdir().unwrap();
    let check = |text: String| {
        fs::write(folder.path().join("gateway.toml"), text).unwrap();
        outcome(program(folder.path()).args(["check", "--config", "gateway.toml"]))
    };
    for section in ["[status]", "[core]\nkind = 'sap'"] {
        has(&check(format!("{section}\nlisten = '[::1]:1'")).unwrap(), "for this host alone");
        let open = format!("{section}\nlisten = '192.0.2.1:1'\n");
        has(&check(open.clone()).unwrap_err(), "needs a `token`");
        has(&check(format!("{open}token = 'short'")).unwrap_err(), "a token is 16 to 256");
        let guarded = format!("{open}token = '{TOKEN}'\n");
        has(&check(guarded.clone()).unwrap(), "unencrypted");
        has(&check(format!("{guarded}tls_key = 'k'")).unwrap_err(), "needs `tls_certificate`");
        let wrong = format!("{guarded}tls_key = 'k'\ntls_certificate = 'gateway.toml'");
        has(&check(wrong).unwrap_err(), "holds no certificate");
    }
}

#[test]
fn check_takes_a_configuration_from_a_pipe() {
    let (reader, mut writer) = std::io::pipe().unwrap();
    std::io::Write::write_all(&mut writer, b"[records]").unwrap();
    drop(writer);
    let mut check = program(".".as_ref());
    check.args(["check", "--config", "/dev/stdin"]).stdin(reader);
    has(&outcome(&mut check).unwrap(), "[records] has no effect");
}

#[test]
fn systemd_hears_of_the_start_the_heartbeat_and_the_stop() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(WAIT_LIMIT)).unwrap();
    let hear = |word: &str| {
        let mut datagram = [0; 64];
        while {
            let length = systemd.recv(&mut datagram).expect(word);
            !datagram[..length].starts_with(word.as_bytes())
        } {}
    };
    let rig = Rig::launch(Settings::default(), |command, folder| {
        // The watchdog is for the process that it names, which only a shell can know beforehand.
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", "WATCHDOG_PID=$$ exec \"$@\" 2>log", "sh"]).arg(command.get_program());
        shell
            .args(command.get_args())
            .current_dir(folder)
            .env("RUNTIME_DIRECTORY", folder.join("run"));
        shell.env("NOTIFY_SOCKET", &path).env("WATCHDOG_USEC", "2000000");
        *command = shell;
    });
    for word in ["READY=1", "WATCHDOG=1", "WATCHDOG=1"] {
        hear(word);
    }
    rig.process.signal("TERM");
    hear("STOPPING=1");
}

#[test]
fn the_manual_and_the_completions_follow_the_commands() {
    let folder = tempfile::tempdir().unwrap();
    outcome(program(folder.path()).args(["manual", "."])).unwrap();
    for file in ["tetra-isdn-ctl.1", "tetra-isdn.bash", "_tetra-isdn", "tetra-isdn.fish"] {
        has(&fs::read_to_string(folder.path().join(file)).unwrap(), "undrain");
    }
}

#[test]
#[ignore = "needs bash"]
fn bash_completes_a_subcommand() {
    let folder = tempfile::tempdir().unwrap();
    outcome(program(folder.path()).args(["manual", "."])).unwrap();
    let script = "source ./tetra-isdn.bash; COMP_WORDS=(tetra-isdn ctl dr); COMP_CWORD=2
                  _tetra__isdn tetra-isdn dr ctl; echo ${COMPREPLY[@]}";
    let mut bash = std::process::Command::new("bash");
    assert_eq!(outcome(bash.args(["-c", script]).current_dir(&folder)).unwrap(), "drain\n");
}
