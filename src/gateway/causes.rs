//! Disconnect causes in both directions (ETS 300 392-4-2 annex D).

use crate::ports::telephone::Cause as Isdn;
use tetra::isdncc::Cause as Tetra;

/// Table D.1. It has no rows for 28 and 29, which §4.6.1.4 defines in the ISDN's own terms.
pub fn to_isdn(cause: Tetra) -> Isdn {
    Isdn(match cause.0 {
        1 | 14 => 16,
        2 => 17,
        3 => 18,
        4 | 43 => 127,
        5 | 9 | 12 => 47,
        6..=8 => 63,
        10 => 81,
        11 => 21,
        13 => 102,
        28 => 3,
        29 => 1,
        _ => 31,
    })
}

/// Table D.2.
pub fn to_tetra(cause: Isdn) -> Tetra {
    match cause.0 {
        16 => Tetra::USER_REQUESTED,
        17 => Tetra::BUSY,
        18 => Tetra::NOT_REACHABLE,
        21 => Tetra::REJECTED,
        34 | 42 | 44 | 47 => Tetra::CONGESTION,
        50 | 63 | 69 | 79 => Tetra::SERVICE_NOT_AVAILABLE,
        57 | 58 | 65 | 66 => Tetra::NOT_ALLOWED,
        81 | 83 | 84 => Tetra::INVALID_CALL,
        82 => Tetra::INCOMPATIBLE,
        102 => Tetra::TIMER_EXPIRED,
        _ => Tetra::UNKNOWN,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn table_d1() {
        let first_rows = [31, 16, 17, 18, 127, 47, 63, 63, 63, 47, 81, 21, 47, 102, 16, 31, 31];
        let other_rows = [(28, 3), (29, 1), (32, 31), (33, 31), (37, 31), (43, 127), (62, 31)];
        for (tetra, isdn) in (0..).zip(first_rows).chain(other_rows) {
            assert_eq!(to_isdn(Tetra(tetra)), Isdn(isdn), "TETRA cause {tetra}");
        }
    }

    #[test]
    fn table_d2() {
        #[rustfmt::skip]
        let rows = [
            (16, 1), (17, 2), (18, 3), (21, 11), (34, 5), (42, 5), (44, 5), (47, 5), (50, 8), (57, 6),
            (58, 6), (63, 8), (65, 6), (66, 6), (69, 8), (79, 8), (81, 10), (82, 7), (83, 10),
            (84, 10), (102, 13),
        ];
        for isdn in 0..128 {
            let tetra = rows.iter().find(|row| row.0 == isdn).map_or(0, |row| row.1);
            assert_eq!(to_tetra(Isdn(isdn)), Tetra(tetra), "ISDN cause {isdn}");
        }
    }
}
