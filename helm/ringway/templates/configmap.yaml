apiVersion: v1
kind: ConfigMap
{{ include "ringway.metadata" (dict "root" .) }}
data:
  ringway.yaml: |
    {{- include "ringway.config" . | nindent 4 }}
