"""From a case to a plan: transcription, back ends, closed forms and bounds."""
