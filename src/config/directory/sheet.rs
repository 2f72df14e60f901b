//! Finds the header and the rows in a spreadsheet, as people save it.

use std::fmt;
use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use calamine::{DataRef, Reader, Xlsx};

use crate::config::document::decode;

const MAX_OCTETS: u64 = 32 << 20;
const MAX_ROWS: usize = 200_000;

/// Columns further to the right are not read.
const MAX_COLUMNS: usize = 256;

/// The headings, in lower case and with letters alone, in the order of [`Cells::known`].
const HEADINGS: [&str; 6] = ["name", "kind", "identity", "number", "shortcode", "pin"];

/// Where a row is, as its spreadsheet shows it.
#[derive(Clone, Debug)]
pub struct Place {
    sheet: Option<Arc<str>>,
    row: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "row {}", self.row)?;
        self.sheet.iter().try_for_each(|sheet| write!(f, " of sheet {sheet:?}"))
    }
}

/// One row's cells.
pub struct Cells {
    pub place: Place,
    /// Name, kind, identity, number, short code and PIN. A missing one is empty.
    pub known: [String; HEADINGS.len()],
}

/// Rows of cells, each with its number.
type Table = Vec<(usize, Vec<String>)>;

pub fn read_file(path: &Path) -> Result<Vec<u8>> {
    let mut octets = Vec::new();
    File::open(path)?.take(MAX_OCTETS + 1).read_to_end(&mut octets)?;
    ensure!(octets.len() as u64 <= MAX_OCTETS, "it is larger than {} MiB", MAX_OCTETS >> 20);
    Ok(octets)
}

/// The rows under the header, of each sheet that has one.
pub fn rows(octets: &[u8]) -> Result<Vec<Cells>> {
    let mut tables = match octets {
        [b'P', b'K', 3, 4, ..] => xlsx(octets).context("it cannot be read as xlsx")?,
        [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            bail!("it is an old or a locked Excel file: save it as xlsx or CSV")
        }
        _ => vec![(None, csv(octets)?)],
    };
    tables.retain(|(_, table)| header(table).is_some());
    ensure!(
        !tables.is_empty(),
        "no row is a header, with two or more of `name`, `kind`, `identity`, `number`, `short code` and `pin`"
    );
    let mut rows = Vec::new();
    for (sheet, table) in tables {
        take_rows(sheet, &table, &mut rows)?;
    }
    ensure!(rows.len() <= MAX_ROWS, "it has more than {MAX_ROWS} rows");
    Ok(rows)
}

/// Which of [`HEADINGS`] a cell is.
fn heading(cell: &str) -> Option<usize> {
    let word = cell.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    HEADINGS.iter().position(|&heading| heading == word)
}

fn count_headings(row: &[String]) -> usize {
    row.iter().filter(|cell| heading(cell).is_some()).count()
}

/// The place of the first row that is a header.
fn header(table: &Table) -> Option<usize> {
    table.iter().position(|(_, row)| count_headings(row) >= 2)
}

fn take_rows(sheet: Option<Arc<str>>, table: &Table, rows: &mut Vec<Cells>) -> Result<()> {
    let (mut columns, mut width) = ([None; HEADINGS.len()], 0);
    for (row, cells) in &table[header(table).expect("it was kept for its header")..] {
        let place = Place { sheet: sheet.clone(), row: *row };
        // A further list may follow, with its own header.
        if count_headings(cells) >= 2 {
            (columns, width) = ([None; HEADINGS.len()], cells.len());
            for (column, cell) in cells.iter().enumerate() {
                let is_doubled = heading(cell).and_then(|at| columns[at].replace(column)).is_some();
                ensure!(!is_doubled, "{place}: two columns are called {:?}", cell.trim());
            }
            continue;
        }
        ensure!(
            sheet.is_some() || cells.iter().skip(width).all(|cell| cell.trim().is_empty()),
            "{place} has more cells than the header: a cell that holds the separator needs quotes"
        );
        let cell = |column: Option<usize>| Some(cells.get(column?)?.clone());
        rows.push(Cells { place, known: columns.map(|column| cell(column).unwrap_or_default()) });
    }
    Ok(())
}

/// Takes the separator that gives the fullest header.
fn csv(octets: &[u8]) -> Result<Table> {
    let text = decode(octets).replace("\r\n", "\n").replace('\r', "\n");
    ensure!(!text.contains('\0'), "it is neither CSV nor xlsx");
    let fullest_header = |&separator: &u8| {
        let mut counts = records(&text, separator).map(|(_, row)| count_headings(&row));
        counts.find(|&count| count >= 2)
    };
    let separator = b",;\t|".iter().copied().max_by_key(fullest_header).expect("there are four");
    let table: Table = records(&text, separator).take(2 * MAX_ROWS).collect();
    // An open quote takes all that follows into its cell, and those rows would be lost.
    let holds_rows = |cell: &String| {
        let is_row = |line: &str| line.matches(char::from(separator)).count() >= 2;
        text.matches('"').count() % 2 == 1 && cell.lines().skip(1).any(is_row)
    };
    if let Some((row, _)) = table.last().filter(|(_, cells)| cells.last().is_some_and(holds_rows)) {
        bail!("row {row}: a quote is not closed");
    }
    Ok(table)
}

fn records(text: &str, separator: u8) -> impl Iterator<Item = (usize, Vec<String>)> {
    let mut builder = csv::ReaderBuilder::new();
    let reader =
        builder.delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // The reader skips empty lines, and a spreadsheet counts them.
    reader.into_records().map_while(Result::ok).scan(0, |row, record| {
        let start = record.position().map_or(0, |position| position.byte() as usize);
        *row += 1 + text.as_bytes()[start..].iter().take_while(|&&octet| octet == b'\n').count();
        Some((*row, record.iter().take(MAX_COLUMNS).map(str::to_owned).collect()))
    })
}

fn xlsx(octets: &[u8]) -> Result<Vec<(Option<Arc<str>>, Table)>> {
    let mut workbook = Xlsx::new(Cursor::new(octets))?;
    let is_shown = |sheet: &&calamine::Sheet| {
        sheet.typ == calamine::SheetType::WorkSheet
            && sheet.visible == calamine::SheetVisible::Visible
    };
    let sheets = workbook.sheets_metadata().iter().filter(is_shown);
    let names: Vec<_> = sheets.map(|sheet| sheet.name.clone()).collect();
    let read_sheet = |name: String| {
        let (mut cells, mut table) = (workbook.worksheet_cells_reader(&name)?, Table::new());
        while let Some(cell) = cells.next_cell()? {
            let (row, column) =
                (cell.get_position().0 as usize + 1, cell.get_position().1 as usize);
            let Some(text) = cell_text(cell.get_value()).filter(|_| column < MAX_COLUMNS) else {
                continue;
            };
            if table.last().is_none_or(|&(last, _)| last != row) {
                ensure!(table.len() <= MAX_ROWS, "sheet {name:?} has more than {MAX_ROWS} rows");
                table.push((row, Vec::new()));
            }
            let (_, cells) = table.last_mut().expect("the row was added");
            cells.resize(cells.len().max(column + 1), String::new());
            cells[column] = text;
        }
        Ok((Some(name.into()), table))
    };
    names.into_iter().map(read_sheet).collect()
}

fn cell_text(value: &DataRef<'_>) -> Option<String> {
    Some(match value {
        DataRef::Empty => return None,
        // A spreadsheet keeps 15 digits of a number.
        DataRef::Float(number) if number.abs() >= 1e15 => format!("{number:E}"),
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => {
            "a date".to_owned()
        }
        other => calamine::Data::from(other.clone()).to_string(),
    })
}
