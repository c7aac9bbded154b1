//! The shares of the limit, as a picture.

use std::fmt::{Result, Write};

use crate::figure::{Figure, Target};

/// The sections whose figures are shares of a limit, and are not all at 100%.
const SECTIONS: [(&str, &str); 3] = [
    ("jobs", "Whole jobs, beside the limit of wire and air"),
    ("pty", "On a paced pty, beside the wire limit"),
    ("decode", "Decoding, beside the checksum alone"),
];
const ROW: f64 = 18.0;
const LEFT: f64 = 430.0;
/// Of one per cent. Bars are cut off at 120.
const WIDTH: f64 = 3.0;

pub(crate) fn draw(svg: &mut String, sections: &[(&str, Vec<Figure>)]) -> Result {
    let (mut body, mut y) = (String::new(), 4.0);
    for (name, title) in SECTIONS {
        let Some((_, figures)) = sections.iter().find(|it| it.0 == name) else { continue };
        y += ROW * 1.5;
        writeln!(body, r#"<text x="8" y="{y}" font-weight="bold">{title}</text>"#)?;
        for figure in figures.iter().filter(|it| it.unit == "%") {
            y += ROW;
            bar(&mut body, figure, y)?;
        }
    }
    let (height, limit) = (y + ROW * 2.0, LEFT + 100.0 * WIDTH);
    writeln!(
        svg,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="850" height="{height}" font-family="sans-serif" font-size="12">"#
    )?;
    writeln!(svg, r#"<rect width="100%" height="100%" fill="white"/>{body}"#)?;
    writeln!(svg, r#"<path d="M{limit} 20V{}" stroke="gray" stroke-dasharray="3"/>"#, y + 8.0)?;
    let legend = "dashed: the limit; tick: the target";
    writeln!(
        svg,
        r#"<text x="{limit}" y="{}" text-anchor="middle">{legend}</text></svg>"#,
        height - 12.0
    )
}

fn bar(svg: &mut String, figure: &Figure, y: f64) -> Result {
    let (Figure { work, value, .. }, top) = (figure, y - 11.0);
    let (Target::AtLeast(target) | Target::AtMost(target)) = figure.target else { return Ok(()) };
    let (width, tick) = (value.min(120.0) * WIDTH, LEFT + target * WIDTH);
    let colour = if figure.is_met() { "#6a9fcf" } else { "#e08a3c" };
    writeln!(svg, r#"<text x="{}" y="{y}" text-anchor="end">{work}</text>"#, LEFT - 8.0)?;
    writeln!(
        svg,
        r#"<rect x="{LEFT}" y="{top}" width="{width:.0}" height="13" fill="{colour}"/>"#
    )?;
    writeln!(svg, r#"<path d="M{tick} {top}v13" stroke="black"/>"#)?;
    writeln!(svg, r#"<text x="840" y="{y}" text-anchor="end">{value:.0}%</text>"#)
}
