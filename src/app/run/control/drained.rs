//! The file that keeps a line drained across a restart: one line's name on each of its lines.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tokio::sync::Mutex;

/// Changes take turns at the lock.
pub struct DrainedLines(Option<Mutex<PathBuf>>);

impl DrainedLines {
    /// The file is in systemd's state folder, or else beside the configuration. Also gives the names
    /// that it holds.
    pub fn open(config: Option<&Path>) -> Result<(Self, Vec<String>)> {
        let Some(config) = config else { return Ok((Self(None), Vec::new())) };
        let mut path = config.with_added_extension("drained");
        if let (Some(folder), Some(name)) = (std::env::var_os("STATE_DIRECTORY"), path.file_name())
        {
            path = Path::new(&folder).join(name);
        }
        let names = read(&path)?;
        Ok((Self(Some(Mutex::new(path))), names))
    }

    pub async fn set(&self, line: String, is_drained: bool) -> Result<()> {
        let Some(path) = &self.0 else { return Ok(()) };
        let path = path.lock().await;
        let file = path.clone();
        tokio::task::spawn_blocking(move || update(&file, line, is_drained)).await?
    }
}

fn read(path: &Path) -> Result<Vec<String>> {
    match std::fs::read_to_string(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        text => {
            let text = text.with_context(|| format!("cannot read {}", path.display()))?;
            Ok(text.split_whitespace().map(str::to_owned).collect())
        }
    }
}

fn update(path: &Path, line: String, is_drained: bool) -> Result<()> {
    let mut names = read(path)?;
    if names.contains(&line) == is_drained {
        return Ok(());
    }
    names.retain(|name| *name != line);
    names.extend(is_drained.then_some(line));
    let written = if names.is_empty() {
        std::fs::remove_file(path)
    } else {
        let new = path.with_added_extension("new");
        std::fs::write(&new, names.join("\n") + "\n").and_then(|()| std::fs::rename(new, path))
    };
    written.with_context(|| format!("cannot write {}", path.display()))
}
