//! Time limits as schedulers write them.

/// Seconds from any of Slurm's forms: `M`, `M:S`, `H:M:S`, `D-H`, `D-H:M` and `D-H:M:S`.
pub fn parse_slurm_time(text: &str) -> Option<f64> {
    let number = |field: &str| {
        field.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.').then(|| field.parse::<f64>().ok()).flatten()
    };
    let (days, rest) = text.trim().split_once('-').map_or((None, text.trim()), |(days, rest)| (Some(days), rest));
    let fields: Vec<f64> = rest.split(':').map(number).collect::<Option<_>>()?;
    let units = if days.is_none() && fields.len() < 3 { &[60.0, 1.0][..] } else { &[3600.0, 60.0, 1.0] };
    let seconds = 86400.0 * number(days.unwrap_or("0"))?
        + fields.iter().zip(units).map(|(field, unit)| field * unit).sum::<f64>();
    (fields.len() <= 3 && seconds > 0.0 && seconds < 1e10).then_some(seconds)
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_form_of_slurm_is_read_and_nothing_else() {
        let minutes = |text| super::parse_slurm_time(text).map(|seconds| seconds / 60.0);
        let forms = [
            ("2880", 2880.0),
            ("90:30", 90.5),
            ("48:00:00", 2880.0),
            ("2-0", 2880.0),
            ("1-06:30", 1830.0),
            ("1-0:0:30", 1440.5),
        ];
        forms.into_iter().for_each(|(text, expected)| assert_eq!(minutes(text), Some(expected)));
        ["", "0", "-5", "1-", "1:2:3:4", "1-2-3", "2h", "inf", "1e3", "1::2"]
            .into_iter()
            .for_each(|text| assert_eq!(minutes(text), None, "{text}"));
    }
}
