//! Decodes an ordinary JPEG into the sink, leaving out what cannot show.

use std::{sync::mpsc, thread};

use libjpeg_turbo_rs::decode::marker::{MarkerReader, ScanInfo};

use super::{
    Colors, MAX_SCANS,
    coded::Coded,
    planes::Planes,
    scan::{Coefficients, Scan},
};
use crate::{
    ErrorKind, Size,
    decode::{Input, Layout, Sink},
    error::Result,
    guard,
};

/// Rows of coding units on their way between the two threads.
const ROWS_IN_FLIGHT: usize = 4;

/// `layout` describes the file at full scale. A `draft` has one pixel for each block.
///
/// `data` is the whole file, or for a single scan may be just the start of `file`.
pub(super) fn stream(
    data: &[u8],
    file: Option<&Input>,
    mut layout: Layout,
    colors: Colors,
    draft: bool,
    sink: Sink<'_>,
) -> Result<()> {
    let mut markers = MarkerReader::new(data);
    markers.set_scan_cap(MAX_SCANS);
    let metadata = markers.read_markers()?;
    let Size { width, height } = layout.size;
    if (metadata.frame.width(), metadata.frame.height()) != (width as usize, height as usize) {
        return Err(ErrorKind::damaged("it changed while it was read"));
    }
    let reduction = if draft { 8 } else { reduction(sink.need.scale / layout.scale) };
    layout.size = Size::new(width.div_ceil(reduction), height.div_ceil(reduction));
    layout.scale /= f64::from(reduction);

    let blank = Coefficients::new(&metadata.frame)?;
    let mut planes = Planes::new(&metadata, &blank, 8 / reduction as usize, layout, colors)?;
    let (mut scans, mut lengths) = (Vec::new(), Vec::new());
    for (index, info) in metadata.scans.iter().enumerate() {
        let scan = Scan::new(Coded::new(data, info.data_offset, file), &metadata.frame, info)?;
        let is_detail = metadata.frame.is_progressive && info.header.spec_start > 0;
        if !(is_detail && (draft || planes.can_spare(scan.component(), is_last_bit(info)))) {
            scans.push(scan);
            let end = metadata.scans.get(index + 1).map_or(data.len(), |next| next.data_offset);
            lengths.push(end - info.data_offset);
        }
    }

    sink.stream(layout, |rows| {
        let count = planes.rows_needed(rows);
        let first = balance(&lengths);
        let (early, late) = scans.split_at_mut(first);
        decode_rows(early, late, &blank, count, |row, done| planes.emit(row, done, rows))?;
        // Scans that were read to the last row need no marker to show that the file is whole.
        let read_whole = count == blank.rows() && !metadata.frame.is_progressive;
        let last = metadata.scans.last().map_or(0, |last| last.data_offset);
        let whole = read_whole || Coded::new(data, last, file).has_end()?;
        if whole { Ok(()) } else { Err(ErrorKind::truncated()) }
    })
}

/// By how much the transform itself should reduce, for an image that is wanted at `scale`.
fn reduction(scale: f64) -> u32 {
    // The coarser transforms blur and alias more, so the resampler is left some of their work.
    let allowed = [(8, 12.0), (4, 5.0), (2, 2.0)];
    allowed.into_iter().find(|(_, least)| scale * least <= 1.0 + 1e-9).map_or(1, |(by, _)| by)
}

/// Whether a scan adds only the lowest bit of each coefficient.
fn is_last_bit(scan: &ScanInfo) -> bool {
    (scan.header.succ_high, scan.header.succ_low) == (1, 0)
}

/// How many of the scans, whose lengths these are, the first thread takes. The second has the
/// rest and the transforms, which are worth about a third of all scans.
fn balance(lengths: &[usize]) -> usize {
    let share = lengths.iter().sum::<usize>() * 2 / 3;
    let imbalance = |count: &usize| lengths[..*count].iter().sum::<usize>().abs_diff(share);
    (0..=lengths.len()).min_by_key(imbalance).unwrap_or(0)
}

/// Runs the `early` scans on another thread, a few rows ahead of the `late` ones and `finish`.
fn decode_rows(
    early: &mut [Scan<'_>],
    late: &mut [Scan<'_>],
    blank: &Coefficients,
    count: usize,
    mut finish: impl FnMut(usize, &Coefficients),
) -> Result<()> {
    thread::scope(|scope| {
        let (begun, to_finish) = mpsc::channel::<Coefficients>();
        let (finished, to_begin) = mpsc::channel::<Coefficients>();
        let ahead = guard::spawn(scope, move || -> Result<()> {
            let fresh = std::iter::repeat_with(|| blank.clone()).take(ROWS_IN_FLIGHT);
            for (row, mut coefficients) in (0..count).zip(fresh.chain(to_begin)) {
                coefficients.clear();
                early.iter_mut().try_for_each(|scan| scan.decode_row(row, &mut coefficients))?;
                // If the other thread has failed, no more rows come back and the loop ends.
                begun.send(coefficients).ok();
            }
            Ok(())
        })?;
        let behind =
            to_finish.into_iter().enumerate().try_for_each(move |(row, mut coefficients)| {
                late.iter_mut().try_for_each(|scan| scan.decode_row(row, &mut coefficients))?;
                finish(row, &coefficients);
                finished.send(coefficients).ok();
                Ok(())
            });
        guard::join(ahead).and(behind)
    })
}
