//! The list of information elements in a message, with its codeset shifts (Q.931 §4.5.1 to §4.5.4).

use crate::code::code_points;

code_points! {
    /// The identifiers of codeset 0. A single-octet element that holds a value has it masked out.
    ElementId {
        SEGMENTED_MESSAGE = 0x00 "Segmented message",
        BEARER_CAPABILITY = 0x04 "Bearer capability",
        CAUSE = 0x08 "Cause",
        EXTENDED_FACILITY = 0x0D "Extended facility",
        CALL_IDENTITY = 0x10 "Call identity",
        CALL_STATE = 0x14 "Call state",
        CHANNEL_IDENTIFICATION = 0x18 "Channel identification",
        FACILITY = 0x1C "Facility",
        PROGRESS_INDICATOR = 0x1E "Progress indicator",
        NETWORK_SPECIFIC_FACILITIES = 0x20 "Network-specific facilities",
        NOTIFICATION_INDICATOR = 0x27 "Notification indicator",
        DISPLAY = 0x28 "Display",
        DATE_TIME = 0x29 "Date/time",
        KEYPAD_FACILITY = 0x2C "Keypad facility",
        SIGNAL = 0x34 "Signal",
        CONNECTED_NUMBER = 0x4C "Connected number",
        CONNECTED_SUBADDRESS = 0x4D "Connected subaddress",
        CALLING_NUMBER = 0x6C "Calling party number",
        CALLING_SUBADDRESS = 0x6D "Calling party subaddress",
        CALLED_NUMBER = 0x70 "Called party number",
        CALLED_SUBADDRESS = 0x71 "Called party subaddress",
        REDIRECTING_NUMBER = 0x74 "Redirecting number",
        REDIRECTION_NUMBER = 0x76 "Redirection number",
        TRANSIT_NETWORK_SELECTION = 0x78 "Transit network selection",
        RESTART_INDICATOR = 0x79 "Restart indicator",
        LOW_LAYER_COMPATIBILITY = 0x7C "Low layer compatibility",
        HIGH_LAYER_COMPATIBILITY = 0x7D "High layer compatibility",
        USER_USER = 0x7E "User-user",
        SHIFT = 0x90 "Shift",
        MORE_DATA = 0xA0 "More data",
        SENDING_COMPLETE = 0xA1 "Sending complete",
        CONGESTION_LEVEL = 0xB0 "Congestion level",
        REPEAT_INDICATOR = 0xD0 "Repeat indicator",
    }
}

impl ElementId {
    fn is_single_octet(self) -> bool {
        self.0 & 0x80 != 0
    }

    /// Single-octet elements go first, as in the message tables of §3; the rest go in ascending order.
    fn rank(self) -> u8 {
        self.0 ^ 0x80
    }
}

/// An information element of codeset 0 that has a type of its own.
pub trait Element: Sized {
    /// Its identifier.
    const ID: ElementId;

    /// Reads the octets after the length, or the one octet of a single-octet element.
    fn decode(contents: &[u8]) -> Option<Self>;

    /// Appends what [`decode`](Self::decode) reads.
    fn encode(&self, out: &mut Vec<u8>);
}

/// An element as it stands in a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RawElement<'a> {
    /// The codeset that shifts have put it in. Its identifier has its usual meaning only in codeset 0.
    pub codeset: u8,
    /// Its identifier.
    pub id: ElementId,
    /// The octets after the length, or the one octet of a single-octet element.
    pub contents: &'a [u8],
    /// The message ended before the element did.
    pub truncated: bool,
}

impl RawElement<'_> {
    /// The element's value, if it is a whole and readable one of this type.
    pub fn decode<E: Element>(&self) -> Option<E> {
        (self.is(E::ID) && !self.truncated).then(|| E::decode(self.contents))?
    }

    pub(crate) fn is(&self, id: ElementId) -> bool {
        self.codeset == 0 && self.id == id
    }
}

/// Information elements, which stay in the order that the standard asks for however they are added.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Elements(Vec<u8>);

impl Elements {
    /// No elements.
    pub const fn new() -> Self {
        Self(Vec::new())
    }

    /// Elements that are already encoded.
    pub fn from_bytes(octets: &[u8]) -> Self {
        Self(octets.to_vec())
    }

    /// The encoded elements.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// These elements and one more.
    #[must_use]
    pub fn with(mut self, element: impl Element) -> Self {
        self.push(element);
        self
    }

    /// Adds an element, after any others of its type.
    pub fn push<E: Element>(&mut self, element: E) {
        self.insert(E::ID, |out| element.encode(out));
    }

    /// Adds an element in place of any others of its type. A replacement drops the elements of other codesets.
    pub(crate) fn replace<E: Element>(&mut self, element: E) {
        if self.has::<E>() {
            let old = std::mem::take(self);
            self.extend(old.iter().filter(|raw| !raw.is(E::ID)));
        }
        self.push(element);
    }

    /// Adds an element of codeset 0 that has no type here.
    pub fn push_raw(&mut self, id: ElementId, contents: &[u8]) {
        self.insert(id, |out| out.extend_from_slice(contents));
    }

    /// Adds all of `other`'s elements of codeset 0.
    pub fn append(&mut self, other: &Self) {
        self.extend(other.iter());
    }

    fn extend<'a>(&mut self, elements: impl Iterator<Item = RawElement<'a>>) {
        for raw in elements.filter(|raw| raw.codeset == 0 && raw.id != ElementId::SHIFT) {
            self.push_raw(raw.id, raw.contents);
        }
    }

    fn insert(&mut self, id: ElementId, encode: impl FnOnce(&mut Vec<u8>)) {
        let (place, end) = (self.place_for(id), self.0.len());
        if end == 0 {
            self.0 = Vec::with_capacity(64);
        }
        if id.is_single_octet() {
            encode(&mut self.0);
        } else {
            self.0.extend_from_slice(&[id.0, 0]);
            encode(&mut self.0);
            // Longer contents fit in no frame, and the stack refuses to send them.
            self.0[end + 1] = u8::try_from(self.0.len() - end - 2).unwrap_or(u8::MAX);
        }
        if place < end {
            self.0[place..].rotate_left(end - place);
        }
    }

    fn place_for(&self, id: ElementId) -> usize {
        let mut reader = Reader::new(&self.0);
        loop {
            let place = self.0.len() - reader.rest.len();
            match reader.next() {
                Some(raw) if raw.id != ElementId::SHIFT && raw.id.rank() <= id.rank() => {}
                _ => return place,
            }
        }
    }

    /// Every element of every codeset, with the shifts.
    pub fn iter(&self) -> impl Iterator<Item = RawElement<'_>> {
        Reader::new(&self.0)
    }

    /// The first readable element of a type.
    pub fn get<E: Element>(&self) -> Option<E> {
        self.all().next()
    }

    /// Every readable element of a type, in order.
    pub fn all<E: Element>(&self) -> impl Iterator<Item = E> {
        self.iter().filter_map(|raw| raw.decode())
    }

    /// Whether there is an element of a type, readable or not.
    pub fn has<E: Element>(&self) -> bool {
        self.iter().any(|raw| raw.is(E::ID))
    }
}

impl<E: Element> From<E> for Elements {
    fn from(element: E) -> Self {
        Self::new().with(element)
    }
}

impl std::fmt::Debug for Elements {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:02x?}", self.0)
    }
}

struct Reader<'a> {
    rest: &'a [u8],
    locked: u8,
    next_codeset: u8,
}

impl<'a> Reader<'a> {
    fn new(octets: &'a [u8]) -> Self {
        Self { rest: octets, locked: 0, next_codeset: 0 }
    }
}

impl<'a> Iterator for Reader<'a> {
    type Item = RawElement<'a>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (&first, after) = self.rest.split_first()?;
        let codeset = std::mem::replace(&mut self.next_codeset, self.locked);
        if ElementId(first).is_single_octet() {
            let id = ElementId(if first & 0xF0 == 0xA0 { first } else { first & 0xF0 });
            let contents = &std::mem::replace(&mut self.rest, after)[..1];
            if id != ElementId::SHIFT {
                return Some(RawElement { codeset, id, contents, truncated: false });
            }
            self.next_codeset = first & 7;
            if first & 8 == 0 {
                self.locked = self.next_codeset;
            }
            return Some(RawElement { codeset: 0, id, contents, truncated: false });
        }
        let whole = after.split_first().and_then(|(&len, body)| body.split_at_checked(len.into()));
        let (contents, rest) = whole.unwrap_or((after.get(1..).unwrap_or_default(), &[]));
        self.rest = rest;
        Some(RawElement { codeset, id: ElementId(first), contents, truncated: whole.is_none() })
    }
}

/// Splits off an octet group: octets up to the first with its extension bit set (§4.5.1). If no octet has
/// the bit, the sender has failed to set it, and the group is one octet.
pub(crate) fn octet_group(contents: &[u8]) -> Option<(&[u8], &[u8])> {
    contents.split_at_checked(contents.iter().position(|octet| octet & 0x80 != 0).unwrap_or(0) + 1)
}

/// Splits off an octet group that a mandatory octet follows, and gives the group's first octet. If the group
/// would leave nothing to follow, the sender has failed to set the extension bit, and the group is one octet.
pub(crate) fn leading_group(contents: &[u8]) -> Option<(u8, &[u8])> {
    let (group, rest) = octet_group(contents)?;
    Some((group[0], if rest.is_empty() { &contents[1..] } else { rest }))
}

/// IA5 characters as text. Some equipment sets the spare eighth bit, or pads with NUL.
pub(crate) fn ia5(octets: &[u8]) -> String {
    octets
        .iter()
        .map(|octet| char::from(octet & 0x7F))
        .filter(|character| !character.is_control())
        .collect()
}

/// Appends text as IA5 characters, with a question mark for each that IA5 lacks.
pub(super) fn put_ia5(text: &str, out: &mut Vec<u8>) {
    if text.is_ascii() {
        out.extend_from_slice(text.as_bytes());
    } else {
        out.extend(
            text.chars().map(|character| if character.is_ascii() { character as u8 } else { b'?' }),
        );
    }
}
