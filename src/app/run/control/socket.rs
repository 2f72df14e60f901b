//! Where the control socket is, and who may use it.
//!
//! A gateway that is given no path names its socket after its process, in a private folder where
//! `ctl` looks. So any number of them can run at once.

use std::fs::{self, DirBuilder, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rustix::io::Errno;
use rustix::process::{Pid, geteuid, test_kill_process};

use super::Server;
use crate::config::operation::Control;
use crate::io::listener::DescriptorReserve;

/// The `RuntimeDirectory` of the systemd unit.
const SERVICE_FOLDER: &str = "/run/tetra-isdn";

/// Dropping it removes the file.
pub struct Socket {
    path: PathBuf,
    listener: UnixListener,
}

impl Socket {
    /// A configured socket that cannot be opened is an error. The default one is only a warning.
    pub fn open(settings: &Control) -> Result<Option<Self>> {
        if let Some(path) = &settings.socket {
            return Self::bind(path).map(Some);
        }
        let socket = own_path().and_then(|path| Self::bind(&path));
        let warn = |error: &_| tracing::warn!("`ctl` needs `socket` in [control] here: {error:#}");
        Ok(socket.inspect_err(warn).ok())
    }

    fn bind(path: &Path) -> Result<Self> {
        let bind = || {
            if let Ok(existing) = path.symlink_metadata() {
                ensure!(existing.file_type().is_socket(), "a file of that name is in the way");
                ensure!(is_abandoned(path), "another gateway is using it");
                fs::remove_file(path)?;
            }
            let socket = Self { listener: UnixListener::bind(path)?, path: path.to_owned() };
            fs::set_permissions(path, Permissions::from_mode(0o600))?;
            socket.listener.set_nonblocking(true)?;
            Ok(socket)
        };
        bind().with_context(|| format!("cannot open the control socket {}", path.display()))
    }

    pub fn serve(&self, thread: &tokio::runtime::Handle, server: Server) -> Result<()> {
        let _entered = thread.enter();
        let listener = tokio::net::UnixListener::from_std(self.listener.try_clone()?)?;
        thread.spawn(Arc::new(server).serve(listener, DescriptorReserve::open()));
        tracing::info!("the control socket is {}", self.path.display());
        Ok(())
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

/// The socket of the one gateway that runs without a configured one.
pub fn find() -> Result<PathBuf> {
    let mut folders = vec![own_folder()];
    folders.retain(|folder| named_folder().is_some() || is_private(folder));
    folders.extend(named_folder().is_none().then(|| SERVICE_FOLDER.into()));
    let found = folders.iter().flat_map(|folder| sockets(folder));
    let running: Vec<_> = found.filter(|&(_, pid)| is_alive(pid)).map(|(path, _)| path).collect();
    let is_closed = |folder| {
        fs::read_dir(folder).is_err_and(|error| error.kind() == ErrorKind::PermissionDenied)
    };
    match &running[..] {
        [only] => Ok(only.clone()),
        [] if folders.iter().any(is_closed) => {
            bail!("only root may command the gateway that runs as a service: use sudo")
        }
        [] => bail!("no gateway is running; if one has a `socket` in [control], use --socket"),
        several => {
            let options = several.iter().map(|path| format!("\n    --socket {}", path.display()));
            bail!("several gateways are running; choose one:{}", options.collect::<String>())
        }
    }
}

/// systemd sets this variable. Set by hand, it confines gateways and `ctl` to that folder.
fn named_folder() -> Option<PathBuf> {
    std::env::var_os("RUNTIME_DIRECTORY").filter(|name| !name.is_empty()).map(Into::into)
}

fn own_folder() -> PathBuf {
    named_folder().unwrap_or_else(|| {
        let session = std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
        let parent = session.filter(|folder| is_private(folder)).unwrap_or_else(std::env::temp_dir);
        parent.join(format!("tetra-isdn-{}", geteuid().as_raw()))
    })
}

/// Also removes the sockets of gateways that were killed.
fn own_path() -> Result<PathBuf> {
    let folder = own_folder();
    let name = folder.display();
    let created = DirBuilder::new().recursive(true).mode(0o700).create(&folder);
    created.with_context(|| format!("cannot create {name}"))?;
    ensure!(is_private(&folder), "other users can write in {name}");
    for (path, pid) in sockets(&folder) {
        if !is_alive(pid) && is_abandoned(&path) {
            _ = fs::remove_file(path);
        }
    }
    Ok(folder.join(format!("{}.sock", std::process::id())))
}

fn is_private(folder: &Path) -> bool {
    folder.symlink_metadata().is_ok_and(|folder| {
        folder.is_dir() && folder.uid() == geteuid().as_raw() && folder.mode() & 0o022 == 0
    })
}

fn sockets(folder: &Path) -> impl Iterator<Item = (PathBuf, Pid)> {
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|entry| {
        let pid: u32 = entry.file_name().to_str()?.strip_suffix(".sock")?.parse().ok()?;
        let pid = Pid::from_raw(pid.try_into().ok()?)?;
        entry.file_type().ok()?.is_socket().then(|| (entry.path(), pid))
    })
}

fn is_alive(pid: Pid) -> bool {
    test_kill_process(pid) != Err(Errno::SRCH)
}

fn is_abandoned(socket: &Path) -> bool {
    UnixStream::connect(socket).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
}
