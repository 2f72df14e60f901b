-- Version 1. A change is a further file, which takes a database from here to version 2.

-- One telephone user's part in a call. The id is its start in milliseconds since 1970, or the next
-- free number, so the order of ids is the order of time.
CREATE TABLE calls (
    id INTEGER PRIMARY KEY,
    -- While the call is up: when the gateway last wrote of it, in milliseconds since 1970.
    up_at INTEGER,
    kept INTEGER NOT NULL DEFAULT 0,
    -- What is searched for. Each value has a space on both sides.
    numbers TEXT NOT NULL,
    identity TEXT NOT NULL,
    names TEXT NOT NULL,
    marks TEXT NOT NULL,
    -- JSON: the fields of a call record, and those that the history adds.
    entry TEXT NOT NULL
);
CREATE INDEX calls_up ON calls (id) WHERE up_at IS NOT NULL;

CREATE VIRTUAL TABLE search USING fts5 (
    numbers, identity, names, marks,
    content = calls, content_rowid = id, columnsize = 0, tokenize = 'trigram remove_diacritics 1'
);
INSERT INTO search (search, rank) VALUES ('secure-delete', 1);

CREATE TRIGGER added AFTER INSERT ON calls BEGIN
    INSERT INTO search (rowid, numbers, identity, names, marks)
        VALUES (new.id, new.numbers, new.identity, new.names, new.marks);
END;
CREATE TRIGGER changed AFTER UPDATE OF numbers, identity, names, marks ON calls
WHEN (old.numbers, old.identity, old.names, old.marks) != (new.numbers, new.identity, new.names, new.marks)
BEGIN
    INSERT INTO search (search, rowid, numbers, identity, names, marks)
        VALUES ('delete', old.id, old.numbers, old.identity, old.names, old.marks);
    INSERT INTO search (rowid, numbers, identity, names, marks)
        VALUES (new.id, new.numbers, new.identity, new.names, new.marks);
END;
CREATE TRIGGER deleted AFTER DELETE ON calls BEGIN
    INSERT INTO search (search, rowid, numbers, identity, names, marks)
        VALUES ('delete', old.id, old.numbers, old.identity, old.names, old.marks);
END;

-- `at_ms` counts from the start of the call.
CREATE TABLE events (
    call INTEGER NOT NULL REFERENCES calls ON DELETE CASCADE,
    at_ms INTEGER NOT NULL,
    event TEXT NOT NULL -- JSON
);
CREATE INDEX events_of_call ON events (call);

-- About a second of one track, in A-law at 8 kHz. Silence has no rows.
CREATE TABLE sound (
    call INTEGER NOT NULL REFERENCES calls ON DELETE CASCADE,
    track INTEGER NOT NULL, -- 0 from the telephone, 1 to it, 2 from the radio, 3 to it
    at_ms INTEGER NOT NULL,
    alaw BLOB NOT NULL
);
CREATE INDEX sound_of_call ON sound (call, track, at_ms);

-- Who has opened a call, and when, in milliseconds since 1970.
CREATE TABLE listenings (
    call INTEGER NOT NULL REFERENCES calls ON DELETE CASCADE,
    at INTEGER NOT NULL,
    who TEXT NOT NULL
);
CREATE INDEX listenings_of_call ON listenings (call);
