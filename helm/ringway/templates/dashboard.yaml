{{- with .Values.dashboard -}}
{{- if .enabled -}}
apiVersion: v1
kind: ConfigMap
{{ include "ringway.metadata" (dict "root" $ "suffix" "-dashboard" "namespace" .namespace "labels" .labels "annotations" .annotations) }}
data:
  ringway.json: |
    {{- $.Files.Get "files/ringway.json" | required "files/ringway.json is missing" | nindent 4 }}
{{- end }}
{{- end }}
