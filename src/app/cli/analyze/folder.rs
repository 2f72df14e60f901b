//! Finds the recordings in a folder.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

/// The endings of audio files and captures. Those of formats that cannot be read are here too, so
/// that such a file gets its message and is not passed over.
const ENDINGS: &str = "wav wave rf64 au snd aif aiff aifc flac mp3 ogg oga al alaw alw pcma g711a \
                       ul ulaw ulw mulaw pcmu g711u slin pcap pcapng cap \
                       wav49 gsm g722 g726 g729 opus spx m4a aac amr wma";

/// The recordings in a folder and below it by name, and an error for each folder that cannot be
/// read. Hidden files and links to folders are passed over.
pub fn recordings(folder: &Path) -> Vec<Result<PathBuf>> {
    let mut found = Vec::new();
    search(folder, &mut found);
    if found.is_empty() {
        found.push(Err(anyhow!("{}: the folder holds no recordings", folder.display())));
    }
    found
}

fn search(folder: &Path, found: &mut Vec<Result<PathBuf>>) {
    let entries = std::fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = match entries.with_context(|| format!("{}: cannot read it", folder.display()))
    {
        Ok(entries) => entries,
        Err(error) => return found.push(Err(error)),
    };
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_cached_key(std::fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            search(&path, found);
        } else if is_recording(&path) && path.is_file() {
            found.push(Ok(path));
        }
    }
}

fn is_recording(path: &Path) -> bool {
    let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    ENDINGS.split(' ').any(|known| known == ending)
        || ending.trim_end_matches(|c: char| c.is_ascii_digit()) == "sln"
}
