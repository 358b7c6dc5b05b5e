"""The notebooks' longer drawings. No experiment imports them, so restyling reruns nothing."""
